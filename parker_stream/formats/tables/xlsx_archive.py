"""The zip file of a workbook, with its parts in the one form that openpyxl is sure to read.

openpyxl knows only the Transitional namespaces, and refuses a whole workbook for one font or fill that is not by the
book. Of the styles, only the formats of numbers matter here.
"""

import io
import zipfile
from functools import cached_property
from typing import IO, Any
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

from openpyxl.xml.constants import ARC_ROOT_RELS, ARC_STYLE, REL_NS, SHEET_MAIN_NS

_STRICT = b'"http://purl.oclc.org/ooxml/'
_TRANSITIONAL = {b"spreadsheetml/main": SHEET_MAIN_NS, b"officeDocument/relationships": REL_NS}


class Archive(zipfile.ZipFile):
    """A workbook's zip file, which rewrites each part that is opened into the form that openpyxl reads."""

    def open(self, name: Any, *arguments: Any, **options: Any) -> IO[bytes]:
        part = super().open(name, *arguments, **options)
        if name == ARC_STYLE:
            return io.BytesIO(_number_formats_only(part.read()))
        if name == ARC_ROOT_RELS or not self._is_strict:
            return part
        content = part.read()
        for strict, transitional in _TRANSITIONAL.items():
            content = content.replace(_STRICT + strict, b'"' + transitional.encode())
        return io.BytesIO(content)

    @cached_property
    def _is_strict(self) -> bool:
        return ARC_ROOT_RELS in self.namelist() and _STRICT in self.read(ARC_ROOT_RELS)


def _number_formats_only(styles: bytes) -> bytes:
    given, kept = fromstring(styles), Element("styleSheet", xmlns=SHEET_MAIN_NS)
    formats = SubElement(kept, "numFmts")
    for each in given.iterfind("{*}numFmts/{*}numFmt"):
        if (number := each.get("numFmtId", "")).isdecimal() and (code := each.get("formatCode")):
            SubElement(formats, "numFmt", numFmtId=number, formatCode=code)
    SubElement(SubElement(kept, "fonts"), "font")
    SubElement(SubElement(SubElement(kept, "fills"), "fill"), "patternFill")
    SubElement(SubElement(kept, "borders"), "border")
    cells = SubElement(kept, "cellXfs")
    for each in given.iterfind("{*}cellXfs//{*}xf"):
        number = each.get("numFmtId", "")
        SubElement(cells, "xf", numFmtId=number if number.isdecimal() else "0")
    return bytes(tostring(kept))
