"""What a column's name and values suggest that it is: an id, a source, a version or a measurement."""

import re

from parker_stream.formats.starter.sample import Column
from parker_stream.records.ordering import read_version
from parker_stream.spec.values.spelling import NULLS, UnreadableError, fold


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_ID = _set("id key code number no nr sku isbn ean gtin upc uuid guid ref pk zid")
_RECORD = _set("record rec row line claim unique uuid guid zid index seq")
# These make a code or number say something of an entity, where an id would name it.
_DESCRIPTIVE = _set("zip postal post phone telephone tel mobile fax area house street currency status state error")
_SOURCE = _set("source src zsource")
_PERHAPS_SOURCE = _set("provider origin vendor supplier site registry feed system shop store listing")
_VERSION = _set("version updated modified revision")
_DIMENSION = _set("year quarter month week day date period property attribute field variable indicator metric measure")
_MEASURE = _set(
    "score probability prob confidence similarity likelihood rating rank percent pct ratio rate value amount price "
    "cost total sum count quantity qty stock balance salary income revenue sales population age weight height width "
    "length size distance duration volume temperature humidity pressure speed latitude longitude lat lon lng"
)
# Splink: cluster_id, or one column for each threshold. Zingg: z_cluster. dedupe: Cluster ID or canon_id.
_CLUSTERS = (r"clusterid|zcluster|canonid", r"cluster(p|mw)?(minus)?\d+", r"cluster")
_QUANTITY = re.compile(r"[-+−]?[$€£¥]? ?\d[\d.,' ’]*(e[-+]\d+)? ?(%|[$€£¥]|°[cf]?|[kmc]?[gml]|lbs?)?|[-+]?[.,]\d+")
_WHOLE = re.compile(r"-?\d+(\.0)?|\d+( \d+)+")


def words(column: Column) -> list[str]:
    """Split a column's name into lower-case words, also at changes of case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", column.name)
    return re.findall(r"[a-z]+", spaced.lower())


def cluster_column(columns: list[Column]) -> Column | None:
    """Return the column in which a tool for record linkage says which records match, if there is one."""
    for pattern in _CLUSTERS:
        for column in columns:
            name = re.sub(r"[\W_]", "", column.name.lower())
            if re.fullmatch(pattern, name) and column.counts and not is_measurement(column):
                return column
    return None


def is_named_id(column: Column) -> bool:
    names = words(column)
    return not _ID.isdisjoint(names) and _DESCRIPTIVE.isdisjoint(names) and "of" not in names


def is_named_record(column: Column) -> bool:
    """Tell whether the name suggests the id of a record, such as `id` or `row_no`."""
    names = words(column)
    return names == ["id"] or (not _RECORD.isdisjoint(names) and _RECORD.union(_ID, "z").issuperset(names))


def is_named_code(column: Column) -> bool:
    """Tell whether the name suggests that the digits are a label, even where they look like a number with marks."""
    names = words(column)
    return not (_ID | _VERSION | _DESCRIPTIVE).isdisjoint(names[-1:]) or "ip" in names


def is_named_dimension(column: Column) -> bool:
    """Tell whether the name suggests a further part of a key, such as `year` or `metric`."""
    return not _DIMENSION.isdisjoint(words(column))


def is_named_source(column: Column) -> bool:
    return not _SOURCE.isdisjoint(words(column))


def may_be_source(column: Column) -> bool:
    """Tell whether the name could be a source's.

    A vendor or a site may have sent the record, or be what it is about.
    """
    return not (_SOURCE | _PERHAPS_SOURCE).isdisjoint(words(column))


def is_named_version(column: Column) -> bool:
    names = words(column)
    return not _VERSION.isdisjoint(names) and "by" not in names and "is" not in names


def is_version(column: Column) -> bool:
    """Tell whether a column is named as a version, is no measurement, and has a readable version in every row."""
    if not is_named_version(column) or not all(column.texts) or is_measurement(column):
        return False
    try:
        for _, raw in column.values:
            read_version(raw)
    except UnreadableError:
        return False
    return True


def is_numeric(column: Column) -> bool:
    """Tell whether most distinct values are quantities.

    A stray word does not make a column of numbers something else.
    """
    texts = [text for text in column.counts if fold(text) not in NULLS]
    return 2 * sum(bool(_QUANTITY.fullmatch(text.lower())) for text in texts) > len(texts)


def is_measurement(column: Column) -> bool:
    """Tell whether a column has numbers with fractions or units, or whole ones under the name of a quantity."""
    if not is_numeric(column):
        return False
    for text in column.counts:
        # Several points, as in 10.20.30, make a code.
        if _QUANTITY.fullmatch(text.lower()) and not _WHOLE.fullmatch(text) and text.count(".") < 2:
            has_unit = text[-1].isalpha()  # or a suffix, as in the id 12m
            if not (has_unit and is_named_id(column)):
                return True
    names = words(column)
    return "of" in names or (not _MEASURE.isdisjoint(names) and _ID.isdisjoint(names[-1:]))


def may_be_measurement(column: Column) -> bool:
    """Tell whether a column has numbers under a name that does not say what they are."""
    named = is_named_id(column) or is_named_record(column) or is_named_dimension(column) or may_be_source(column)
    return not named and is_numeric(column)


def is_serial(column: Column) -> bool:
    """Tell whether the values are serial numbers: they leave few gaps, or are long and all of one length."""
    if not all(text.isascii() and text.isdigit() and len(text) < 40 for text in column.counts):
        return False
    lengths = {len(text) for text in column.counts}
    numbers = [int(text) for text in column.counts]
    return (len(lengths) == 1 and min(lengths) >= 5) or max(numbers) - min(numbers) < 2 * len(numbers)
