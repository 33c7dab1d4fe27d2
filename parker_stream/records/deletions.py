"""Reading the field `deleted`, which holds a truth value, the time of the deletion, or a source's own word."""

import re

from parker_stream.spec.spec import DeletedWhen
from parker_stream.spec.values.damage import undamaged
from parker_stream.spec.values.spelling import NULLS, TRUTHS, UnreadableError, as_text, fold

# Tables without nulls mark a live row with the first or the last time that they can hold.
_PLACEHOLDER = re.compile(r"0001-01-01|1753-01-01|1900-01-01|1970-01-01|9999-|-?infinity|[0\W]+$")


def is_deletion(raw: object, when: DeletedWhen) -> bool:
    """Tell whether a value of the field marks a deletion. Raises UnreadableError if it says neither."""
    word = fold(undamaged(as_text(raw)))
    if isinstance(when, frozenset):
        return word in when or word == "true"  # which is how `produce` marks one
    if word in TRUTHS:
        return TRUTHS[word]
    if not word or word in NULLS or word == "(null)":
        return False
    if when == "true":
        raise UnreadableError('neither true nor false; say what marks a deletion, as in deleted_when = "time" or ["D"]')
    if _PLACEHOLDER.match(word):
        return False
    if sum(map(str.isdigit, word)) < 4:
        raise UnreadableError('neither empty nor a time, which deleted_when = "time" asks for')
    return True
