"""Seeded fuzzing, run in a process of its own under caps: `python -m tests.fuzzing TARGET ROUNDS`."""

import json
import random
import resource
import signal
import sys
import tempfile
from pathlib import Path

from parker_stream import Fuser, InputError, RecordError, SpecError, parse_spec
from parker_stream.engine.analysis import analyse
from parker_stream.engine.fused import fuse_classes
from parker_stream.engine.repair import Repairer
from parker_stream.formats.avro.schemas import input_schema
from parker_stream.formats.files.reader import FileReader, RecordFile
from parker_stream.formats.files.report import Report
from parker_stream.formats.files.spill import gather
from parker_stream.formats.messages.decoder import MessageDecoder
from parker_stream.formats.output.encoders import AvroEncoder, JsonEncoder, to_avro
from parker_stream.formats.starter import starter_spec
from parker_stream.records.history import History
from parker_stream.records.reader import RecordReader
from parker_stream.spec.stream_settings import Input
from parker_stream.stream.state import layout
from tests.formats.files import test_reader as test_files
from tests.formats.messages import test_decoder as test_messages

SPEC = """
[entity]
key = ["id"]
source = "shop"
version = "v"
[attributes]
open = { values = ["No", "Yes"], aliases = { nope = "No" }, per_source = true }
n = { type = "integer", min = 0, max = 90, cost = { kind = "distance", cap = 5 } }
price = { type = "decimal", places = 2, cost = { kind = "table", costs = { 1 = { 2 = 5 } } } }
day = { type = "date", formats = ["%d/%m/%Y"], cost = { kind = "date_typo" } }
at = { type = "datetime", unit = "minute", timezone = "Europe/Paris" }
name = { type = "string", nulls = ["?"], cost = { kind = "edit_distance" } }
ok = { type = "boolean" }
[forbid]
r = "RULE"
[sources]
a = { weight = 2, attributes = { n = 3 } }
[stream]
commit_interval = "5ms"
kafka = { "a.b" = 1 }
"""
RULE = "if open == 'Yes' and not (n + 2 <= 7 or name in ['a', 'b']) then day > '2021-03-14' and price != 1.5"
WORDS = [*RULE.split(), "ok", "at", "(", ")", "true", "-", "9" * 30, "''", "`n`", "not in", "<", "0.001"]
VALUES = [
    None,
    True,
    0,
    -1,
    2**70,
    1e308,
    1.5,
    "",
    "x",
    "1e400",
    "\ud800",
    "0000-00-00",
    "9999-12-31T23:59-23:00",
    [],
    {},
    [[1]],
    {"a": 1},
]
TOML = [
    "0",
    "-1",
    "1.5",
    "inf",
    "true",
    '""',
    '"x"',
    "[]",
    "[1]",
    '["a"]',
    "{}",
    "{ a = 1 }",
    "2021-03-14",
    "10:00:00",
    "9" * 30,
]
RECORD = {
    "id": "1",
    "shop": "a",
    "v": 1,
    "open": "Yes",
    "n": 3,
    "price": "1.5",
    "day": "14/03/2021",
    "at": "2021-03-14 10:00",
    "name": "a",
    "ok": True,
}


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 1, 8])] = rng.choice(
            [b"", rng.randbytes(1), data[other : other + 9], b"\xff" * 9, b'"']
        )
    return bytes(data)


def use(text):
    try:
        spec = parse_spec(text)
        analyse(spec)
        Fuser(spec).fuse([RECORD, RECORD | {"shop": "b", "n": 50}])
    except (SpecError, RecordError):
        return False
    return True


def fuzz_spec(rng):
    text = SPEC.replace("RULE", RULE)
    if rng.random() < 0.5:
        return use(mutated(rng, text.encode()).decode(errors="replace"))
    start = rng.choice([at + 2 for at in range(len(text)) if text[at : at + 2] == "= "])
    end = min(at for at in (text.find(mark, start) for mark in (",", " }", "\n")) if at > 0)
    return use(text[:start] + rng.choice(TOML) + text[end:])


def fuzz_rules(rng):
    words = RULE.split()
    for _ in range(rng.randint(1, 2)):
        at = rng.randrange(len(words))
        words[at : at + rng.randint(0, 1)] = rng.sample(WORDS, rng.randint(0, 1))
    return use(SPEC.replace("RULE", " ".join(words)))


def through_the_engine(spec, batches, repairers={}):  # noqa: B006
    repairer = repairers.get(spec) or repairers.setdefault(spec, Repairer(spec))
    for records in batches:
        layout.to_json([record.raw for record in records])
    for each in fuse_classes(repairer, gather(batches, History(RecordReader(spec)))):
        for form in ("json", "avro"):
            assert (JsonEncoder if form == "json" else AvroEncoder)(spec).encode(each.entity())


def scrambled(rng, content):
    if isinstance(content, dict) and content and rng.random() < 0.85:
        name = rng.choice(list(content))
        return content | {name: scrambled(rng, content[name])}
    if isinstance(content, list) and content and rng.random() < 0.85:
        return [scrambled(rng, each) for each in content]
    return rng.choice(VALUES)


def fuzz_messages(rng, spec=parse_spec(SPEC.replace("RULE", RULE))):  # noqa: B008
    form = rng.choice(["json", "avro"])
    change = test_messages.event(rng.choice("cud"), RECORD, RECORD | {"day": 18_700, "price": "APo="})
    content = rng.choice([RECORD, change, test_messages.wrapped(change)])
    value = rng.choice([mutated(rng, json.dumps(content).encode()), json.dumps(scrambled(rng, content)).encode()])
    if form == "avro":
        value = mutated(rng, to_avro(input_schema(spec), RECORD | {"price": None}))
    decoder = MessageDecoder(spec, Input("t", form, envelope=rng.choice([None, "debezium"])), None, len)
    if any(usual := decoder.ordinary_rows([value], [None])[0]):
        [(row, _, _)] = decoder.rows(value, None, {})
        assert list(usual[0]) == list(row), "the fast path differs"
    try:
        rows = decoder.rows(
            *((None, value) if rng.random() < 0.2 else (value, b'{"id": 1}')), {"shop": rng.randbytes(2)}
        )
    except RecordError:
        return False
    deletions = [at for at, each in enumerate(rows) if each.deleted]
    events = {at: each.event for at, each in enumerate(rows) if each.event}
    batch = RecordReader(spec).read([each.row for each in rows], deletions, events=events)
    through_the_engine(spec, [[record for at, record in enumerate(batch.records) if at not in batch.refused]])
    return True


def fuzz_files(rng):
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(mutated(rng, rng.choice(list(test_files.FORMS.values()))))
        try:
            if rng.random() < 0.3:
                return bool(Fuser(parse_spec(starter_spec([RecordFile(file.name)], None, len))))
            through_the_engine(
                test_files.SPEC, list(FileReader(test_files.SPEC, Report()).records([RecordFile(file.name)]))
            )
        except InputError:
            return False
    return True


TARGETS = {"spec": fuzz_spec, "rules": fuzz_rules, "messages": fuzz_messages, "files": fuzz_files}

if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
    accepted = 0
    for seed in range(int(sys.argv[2])):
        signal.alarm(20)
        try:
            accepted += TARGETS[sys.argv[1]](random.Random(seed))
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    print(accepted)
