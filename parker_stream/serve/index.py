"""Every fused entity in SQLite: by key, in queues by rank, and by its words. All of it is derived from the classes."""

import base64
import heapq
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import msgspec

from parker_stream.errors import InputError, StopError
from parker_stream.serve.words import words_of

VIOLATES, AMBIGUOUS, ANY = "violates:", "ambiguous:", ""
ORDERS = {"confidence": "confidence", "doubt": "-doubt", "cost": "-cost"}
"""The orders of the queue, each with the SQL for an entity's rank in it. The least comes first."""
_VERSION = 1  # of the schema, and of what goes into it
_MOST_EXAMINED = 5_000
_MOST_COUNTED = 1_000
_MOST_WORDS = 12
_DISK_FAULTS = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_CORRUPT", "SQLITE_NOTADB")
_SETTINGS = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA wal_autocheckpoint = 20000;
PRAGMA secure_delete = ON;
PRAGMA cache_size = -48000;
"""
_SCHEMA = f"""
CREATE TABLE entities (
    id INTEGER PRIMARY KEY, key BLOB UNIQUE, confidence REAL, doubt REAL, tags BLOB, content BLOB, cost REAL,
    is_reviewed INTEGER, title BLOB, key_words TEXT, words TEXT
);
CREATE INDEX by_key_words ON entities (key_words);
CREATE TABLE queues (name TEXT, rank REAL, key BLOB, PRIMARY KEY (name, rank, key)) WITHOUT ROWID;
CREATE TABLE counts (name TEXT PRIMARY KEY, entities INTEGER) WITHOUT ROWID;
CREATE TABLE position (content BLOB);
CREATE VIRTUAL TABLE search USING fts5(
    words, content='', tokenize='ascii', detail=none, columnsize=0, prefix='1 2 3 4'
);
PRAGMA user_version = {_VERSION};
"""
_COLUMNS = "key, confidence, doubt, tags, content, cost, is_reviewed, title, key_words, words"
_Place = tuple[float, bytes]
_RowId = Annotated[int, msgspec.Meta(le=2**62)]


class IndexedEntity(NamedTuple):
    """An entity as the index holds it: its JSON, and what the queue sorts, filters and finds it by."""

    key: bytes
    confidence: float
    doubt: float
    tags: list[str]  # it stands in the queue of each, and in that of ANY
    content: bytes
    cost: float = 0  # for each of its records
    is_reviewed: bool = False
    title: bytes = b"[]"  # as JSON
    key_words: str = ""
    words: str = ""  # those of the key too

    def place(self, order: str) -> _Place:
        return {"confidence": self.confidence, "doubt": -self.doubt, "cost": -self.cost}[order], self.key


class Filter(NamedTuple):
    """Which entities a list has: those with all the tags and the key's prefix, reviewed or not unless that is None."""

    tags: Sequence[str] = ()
    prefix: bytes = b""
    is_reviewed: bool | None = None

    def admits(self, entity: IndexedEntity) -> bool:
        has_tags = set(self.tags) <= set(entity.tags)
        return has_tags and entity.key.startswith(self.prefix) and self.is_reviewed in (None, entity.is_reviewed)


class Page(NamedTuple):
    """Some entities of a list, and the cursor from which the next page goes on."""

    entities: list[IndexedEntity]
    after: str | None
    total: int | None = None  # of the whole list, unless it would take long to count


class Index:
    """Keeps the entities in a file, or in a temporary one if there is no `path`. One thread may use it at a time.

    Changes outlast the process from the next `commit` on. When the disk fails it raises StopError, and so does every
    later call. The file is then removed, so that the next start makes it anew.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._failure: str | None = None
        with self._faults():
            with suppress(sqlite3.DatabaseError):
                self._connect()
                if self._db.execute("PRAGMA user_version").fetchone() == (_VERSION,):
                    return
            self._start_afresh()

    def close(self) -> None:
        self._db.close()

    def clear(self) -> None:
        with self._faults():
            self._start_afresh()

    def position(self) -> bytes | None:
        """Return what the last `commit` said of how far the index is complete."""
        with self._faults():
            return next((content for (content,) in self._db.execute("SELECT content FROM position")), None)

    def commit(self, position: bytes | None) -> None:
        with self._faults():
            self._db.execute("DELETE FROM position")
            self._db.execute("INSERT INTO position VALUES (?)", (position,))
            self._db.commit()

    def purge(self) -> None:
        """Rewrite what may still hold the words or the values of removed entities."""
        with self._faults():
            self._db.execute("INSERT INTO search (search) VALUES ('optimize')")
            self._db.commit()
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def get(self, key: bytes) -> IndexedEntity | None:
        with self._faults():
            return next((entity for _, entity in self._select("key = ?", key)), None)

    def update(self, removed: Iterable[bytes], added: Sequence[IndexedEntity]) -> None:
        """Remove and add entities. One that is in both keeps its place among the results of a search."""
        with self._faults():
            run, gone = self._db.executemany, [found for key in removed for found in self._select("key = ?", key)]
            ids, old = {each.key: id_ for id_, each in gone}, [each for _, each in gone]
            [(highest,)] = self._db.execute("SELECT coalesce(max(id), 0) FROM entities")
            run("DELETE FROM entities WHERE id = ?", [(id_,) for id_, _ in gone])
            run("DELETE FROM queues WHERE (name, rank, key) = (?, ?, ?)", _in_queues(old))
            new = [(ids.get(each.key, highest + number), each) for number, each in enumerate(added, 1)]
            rows = [(id_, *each._replace(tags=msgspec.json.encode(each.tags))) for id_, each in new]  # type: ignore[arg-type]
            run(f"INSERT INTO entities (id, {_COLUMNS}) VALUES ({', '.join('?' * 11)})", rows)
            run("INSERT INTO queues VALUES (?, ?, ?)", _in_queues(added))
            before, after = ({(id_, each.words) for id_, each in side} for side in (gone, new))
            run("INSERT INTO search (search, rowid, words) VALUES ('delete', ?, ?)", sorted(before - after))
            run("INSERT INTO search (rowid, words) VALUES (?, ?)", sorted(after - before))
            counts = _counted(added)
            counts.subtract(_counted(old))
            run("INSERT INTO counts VALUES (?1, ?2) ON CONFLICT DO UPDATE SET entities = entities + ?2", counts.items())

    def page(self, order: str, wanted: Filter, after: str | None, limit: int) -> Page:
        """List the entities that a filter admits, in one of the ORDERS.

        The work is bounded, so under several filters a page may be short although more follow.
        """
        start = decoded_cursor(after, tuple[float, bytes]) if after else (float("-inf"), b"")
        with self._faults():
            places = self._with_prefix(order, wanted.prefix, start) if wanted.prefix else None
            is_all, is_one_queue = places is not None, not wanted.prefix and len(wanted.tags) < 2
            marks = (False, True) if wanted.is_reviewed is None else (wanted.is_reviewed,)
            lists = [_list(wanted.tags[0] if wanted.tags else ANY, is_reviewed) for is_reviewed in marks]
            if places is None:
                most = limit + 1 if is_one_queue else _MOST_EXAMINED
                query = "SELECT rank, key FROM queues WHERE name = ? AND (rank, key) > (?, ?) ORDER BY 1, 2 LIMIT ?"
                queues = [self._db.execute(query, (f"{order} {name}", *start, most)).fetchall() for name in lists]
                places = list(islice(heapq.merge(*queues), most))
                is_all = len(places) < most
            found = (
                (place, each)
                for place in places
                if place[1].startswith(wanted.prefix)
                for _, each in self._select("key = ?", place[1])
            )
            page = _page(found, wanted, limit, None if is_all else places[-1])
            if is_one_queue:
                counts = (self._db.execute("SELECT entities FROM counts WHERE name = ?", (name,)) for name in lists)
                return page._replace(total=sum(count for rows in counts for (count,) in rows))
        return page._replace(total=len(page.entities)) if not after and not page.after else page

    def search(self, text: str, keys: Sequence[bytes], wanted: Filter, after: str | None, limit: int) -> Page:
        """List the entities whose key is the text or one of the `keys`, then those with words that begin as its do."""
        words, start = words_of([text]), decoded_cursor(after, _RowId) if after else -_MOST_COUNTED
        with self._faults():
            exact = dict(found for key in keys for found in self._select("key = ?", key))
            if words:
                exact |= dict(self._select("key_words = ? LIMIT 20", " ".join(words)))
            query = "SELECT rowid FROM search WHERE search MATCH ? AND rowid > ? ORDER BY rowid LIMIT ?"
            terms = " ".join(f'"{word}"*' for word in list(dict.fromkeys(words))[:_MOST_WORDS])
            ids = [id_ for (id_,) in self._db.execute(query, (terms, max(0, start), _MOST_COUNTED))] if words else []
            # The exact ones come before the first id.
            first = [(place, each) for place, each in enumerate(exact.values(), -len(exact)) if place > start]
            others = (found for id_ in ids if id_ not in exact for found in self._select("id = ?", id_))
            is_all = len(ids) < _MOST_COUNTED
            page = _page(
                (each for part in (first, others) for each in part), wanted, limit, None if is_all else ids[-1]
            )
        if not after and is_all and (wanted == Filter() or not page.after):
            return page._replace(total=len({*exact, *ids}) if page.after else len(page.entities))
        return page

    def _select(self, condition: str, value: object) -> list[tuple[int, IndexedEntity]]:
        rows = self._db.execute(f"SELECT id, {_COLUMNS} FROM entities WHERE {condition}", (value,))
        return [
            (
                id_,
                IndexedEntity(
                    key, confidence, doubt, msgspec.json.decode(tags), content, cost, bool(is_reviewed), *texts
                ),
            )
            for id_, key, confidence, doubt, tags, content, cost, is_reviewed, *texts in rows
        ]

    def _with_prefix(self, order: str, prefix: bytes, start: _Place) -> list[_Place] | None:
        """Return the places of the keys with a prefix, or None if so many have it that the queue finds them sooner."""
        query = f"SELECT {ORDERS[order]}, key FROM entities WHERE key >= ? AND key < ? LIMIT ?"
        places = self._db.execute(query, (prefix, prefix + b"\xff", _MOST_EXAMINED)).fetchall()
        return sorted(each for each in places if each > start) if len(places) < _MOST_EXAMINED else None

    def _connect(self) -> None:
        # The main thread opens and closes it, and the worker uses it in between.
        self._db = sqlite3.connect(self._path or "", isolation_level="DEFERRED", check_same_thread=False)
        self._db.executescript(_SETTINGS)

    def _start_afresh(self) -> None:
        self._remove()
        self._connect()
        self._db.executescript(_SCHEMA)

    def _remove(self) -> None:
        with suppress(AttributeError, sqlite3.Error):  # it may never have been opened
            self._db.close()
        if self._path:
            self._path.unlink(missing_ok=True)
            Path(f"{self._path}-wal").unlink(missing_ok=True)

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
            with suppress(OSError):
                self._remove()
        raise StopError(
            f"the disk under {self._path.parent if self._path else 'the temporary folder'} failed: {self._failure}. "
            "Free or replace it and start again; nothing is lost, as the index is made anew."
        )


def _page(found: Iterable[tuple[object, IndexedEntity]], wanted: Filter, limit: int, last_examined: object) -> Page:
    """Return the first entities that a filter admits. Each comes after its place, from which a cursor can go on."""
    admitted = list(islice(((place, each) for place, each in found if wanted.admits(each)), limit + 1))
    last = admitted[limit - 1][0] if len(admitted) > limit else last_examined
    return Page([each for _, each in admitted[:limit]], None if last is None else cursor(last))


def _in_queues(entities: Iterable[IndexedEntity]) -> list[tuple[str, float, bytes]]:
    return [
        (f"{order} {_list(tag, each.is_reviewed)}", *each.place(order))
        for each in entities
        for order in ORDERS
        for tag in (ANY, *each.tags)
    ]


def _counted(entities: Iterable[IndexedEntity]) -> Counter[str]:
    return Counter(_list(tag, each.is_reviewed) for each in entities for tag in (ANY, *each.tags))


def _list(tag: str, is_reviewed: bool) -> str:
    return f"{is_reviewed:d}{tag}"


def cursor(place: object) -> str:
    """Return the text by which a client asks for what follows a place in a list."""
    return base64.urlsafe_b64encode(msgspec.msgpack.encode(place)).decode()


def decoded_cursor(text: str, kind: Any) -> Any:
    """Return the place in a cursor. Raises InputError unless it is of this type."""
    try:
        return msgspec.msgpack.decode(base64.urlsafe_b64decode(text), type=kind)
    except ValueError:
        raise InputError("`after` must be what an earlier page gave.") from None
