"""The words by which an entity is found. Case, accents and punctuation do not count."""

import re
import unicodedata
from collections.abc import Iterable

_WORD = re.compile(r"[^\W_]+")
_STROKED = str.maketrans("øłđħı", "oldhi")  # these look accented, but Unicode does not take them apart
_LONGEST_TEXT = 20_000


def words_of(texts: Iterable[str]) -> list[str]:
    """Return the words of some texts, in their order."""
    text = " ".join(texts)[:_LONGEST_TEXT].casefold()
    if not text.isascii():
        apart = unicodedata.normalize("NFKD", text).casefold().translate(_STROKED)
        text = "".join(each for each in apart if not unicodedata.category(each).startswith("M"))
    return _WORD.findall(text)
