"""Every fused entity in SQLite, by confidence and by doubt. It is derived, so it is made anew at each start."""

import base64
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec

from parker_stream.errors import InputError, StopError

VIOLATES, AMBIGUOUS, ANY = "violates:", "ambiguous:", ""
ORDERS = {"confidence": "confidence", "doubt": "-doubt"}
"""The orders of the queue, each with the SQL for an entity's rank in it. The least comes first."""
_MOST_EXAMINED = 5_000
_DISK_FAULTS = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_CORRUPT")
_SCHEMA = """
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
PRAGMA secure_delete = ON;
PRAGMA cache_size = -48000;
CREATE TABLE entities (key BLOB PRIMARY KEY, confidence REAL, doubt REAL, tags BLOB, content BLOB);
CREATE TABLE queues (name TEXT, rank REAL, key BLOB, PRIMARY KEY (name, rank, key)) WITHOUT ROWID;
"""
_Place = tuple[float, bytes]


class IndexedEntity(NamedTuple):
    """An entity as the index holds it: its JSON, and what the queue sorts and filters by."""

    key: bytes
    confidence: float
    doubt: float
    tags: list[str]  # it stands in the queue of each, and in that of ANY
    content: bytes

    def place(self, order: str) -> _Place:
        return self.confidence if order == "confidence" else -self.doubt, self.key


class Page(NamedTuple):
    """Some entities of a queue, and the cursor from which the next page goes on."""

    entities: list[IndexedEntity]
    after: str | None


class Index:
    """Keeps the entities in a file, or in a temporary one if there is no `path`. One thread may use it at a time.

    When the disk fails it raises StopError, and so does every later call: without a journal, a write may be half done.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._folder = path.parent if path else "the temporary folder"
        self._failure: str | None = None
        with self._faults():
            if path:
                path.unlink(missing_ok=True)
            # The main thread opens and closes it, and the worker uses it in between.
            self._db = sqlite3.connect(path or "", isolation_level="DEFERRED", check_same_thread=False)
            self._db.executescript(_SCHEMA)

    def close(self) -> None:
        self._db.close()

    def clear(self) -> None:
        with self._faults():
            self._db.executescript("DELETE FROM entities; DELETE FROM queues;")

    def get(self, key: bytes) -> IndexedEntity | None:
        with self._faults():
            return self._get(key)

    def update(self, removed: Iterable[bytes], added: Sequence[IndexedEntity]) -> None:
        with self._faults():
            gone = list(filter(None, map(self._get, removed)))
            self._db.executemany("DELETE FROM entities WHERE key = ?", [(each.key,) for each in gone])
            self._db.executemany("DELETE FROM queues WHERE (name, rank, key) = (?, ?, ?)", _in_queues(gone))
            rows = [
                (each.key, each.confidence, each.doubt, msgspec.json.encode(each.tags), each.content) for each in added
            ]
            self._db.executemany("INSERT INTO entities VALUES (?, ?, ?, ?, ?)", rows)
            self._db.executemany("INSERT INTO queues VALUES (?, ?, ?)", _in_queues(added))
            self._db.commit()

    def page(self, order: str, tags: Sequence[str], prefix: bytes, after: str | None, limit: int) -> Page:
        """List the entities that have all the tags and the prefix, in one of the ORDERS.

        The work is bounded, so under several filters a page may be short although more follow.
        """
        with self._faults():
            return self._page(order, tags, prefix, after, limit)

    def _get(self, key: bytes) -> IndexedEntity | None:
        row = self._db.execute("SELECT confidence, doubt, tags, content FROM entities WHERE key = ?", (key,)).fetchone()
        return row and IndexedEntity(key, row[0], row[1], msgspec.json.decode(row[2]), row[3])

    def _page(self, order: str, tags: Sequence[str], prefix: bytes, after: str | None, limit: int) -> Page:
        start = _place(after) if after else (-2.0, b"")
        places = self._with_prefix(order, prefix, start) if prefix else None
        is_all = places is not None
        if places is None:
            most = _MOST_EXAMINED if prefix or len(tags) > 1 else limit + 1
            query = "SELECT rank, key FROM queues WHERE name = ? AND (rank, key) > (?, ?) ORDER BY 1, 2 LIMIT ?"
            places = self._db.execute(query, (_queue(order, tags[0] if tags else ANY), *start, most)).fetchall()
            is_all = len(places) < most
        found: list[IndexedEntity] = []
        for _, key in places:
            if key.startswith(prefix) and (each := self._get(key)) and set(tags) <= set(each.tags):
                if len(found) == limit:
                    return Page(found, _cursor(found[-1].place(order)))
                found.append(each)
        return Page(found, None if is_all else _cursor(places[-1]))

    def _with_prefix(self, order: str, prefix: bytes, start: _Place) -> list[_Place] | None:
        """Return the places of the keys with a prefix, or None if so many have it that the queue finds them sooner."""
        query = f"SELECT {ORDERS[order]}, key FROM entities WHERE key >= ? AND key < ? LIMIT ?"
        places = self._db.execute(query, (prefix, prefix + b"\xff", _MOST_EXAMINED)).fetchall()
        return sorted(each for each in places if each > start) if len(places) < _MOST_EXAMINED else None

    @contextmanager
    def _faults(self) -> Iterator[None]:
        if self._failure is None:
            try:
                yield
                return
            except OSError as error:
                self._failure = str(error)
            except sqlite3.DatabaseError as error:
                if not getattr(error, "sqlite_errorname", "").startswith(_DISK_FAULTS):
                    raise
                self._failure = str(error)
        raise StopError(
            f"the disk under {self._folder} failed: {self._failure}. Free or replace it and start again; "
            "nothing is lost, as the index is made anew."
        )


def _in_queues(entities: Iterable[IndexedEntity]) -> list[tuple[str, float, bytes]]:
    return [
        (_queue(order, tag), *each.place(order)) for each in entities for order in ORDERS for tag in (ANY, *each.tags)
    ]


def _queue(order: str, tag: str) -> str:
    return f"{order} {tag}"


def _cursor(place: _Place) -> str:
    return base64.urlsafe_b64encode(msgspec.msgpack.encode(place)).decode()


def _place(cursor: str) -> _Place:
    try:
        return msgspec.msgpack.decode(base64.urlsafe_b64decode(cursor), type=tuple[float, bytes])
    except ValueError:
        raise InputError("`after` must be what an earlier page gave.") from None
