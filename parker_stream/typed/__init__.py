"""The typed path: what most records and classes need, done a column at a time on plain tuples and lists.

It knows nothing of records, messages or repairs, and it decides nothing that is unusual. A column with an odd spelling,
and an attribute on which a vote is not enough, are handed back to the general code. This module is its only entrance.
"""

from parker_stream.typed.columns import ColumnReader, are_plain_texts, column_reader
from parker_stream.typed.vote import vote

__all__ = ["ColumnReader", "are_plain_texts", "column_reader", "vote"]
