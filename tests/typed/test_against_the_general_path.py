"""The typed path gives what the general one does. `PARKER_SEEDS` sets how many random streams are tried."""

import os
import random
from collections import Counter
from itertools import count
from types import SimpleNamespace

import pytest

from parker_stream import learn, parse_spec
from parker_stream.engine.typed.repairs import CommonRepairs
from parker_stream.formats.messages.decoder import MessageDecoder
from parker_stream.stream.batch import workload
from parker_stream.stream.batch.small_classes import SmallClasses
from parker_stream.stream.state.classes import Classes
from parker_stream.stream.state.store import Store
from tests.stream.batch.offline import Offline
from tests.typed.random_streams import change_events, plain_messages, random_records, random_spec

SEEDS = int(os.environ.get("PARKER_SEEDS", "40"))
ONE_NAME = '[entity]\nkey = ["id"]\n[attributes]\nname = { type = "string" }'


def outcome(offline, batches, route):
    """Everything that the batches' transactions write or count."""
    written, counts, observed = [], Counter(), []
    for batch in batches:
        keys, values = zip(*batch)
        works = [offline.process(offline.messages(values, keys), route)]
        if route and works[0].packs:
            first = offline._sent
            works.append(offline.process(offline.packs(works[0])))
            offline._sent = first
        for work in works:
            counts += work.counts + work.unreadable
            observed += [*work.costs, *work.confidences, *work.timestamps]
        written.append([sorted(works[-1].outputs), sorted(works[-1].writes.changelog)])
    letters = sorted((each.message.offset, each.error.reason, str(each.error)) for each in offline.letters)
    ledgers = {partition: (each.classes, each.records, each.sources) for partition, each in offline.ledgers.items()}
    return {"written": written, "letters": letters, "counts": counts, "observed": sorted(observed), "ledgers": ledgers}


@pytest.mark.slow
@pytest.mark.parametrize("shard", range(4))
def test_streams_give_the_same_entities_stored_bytes_dead_letters_metrics_and_warnings(
    shard, tmp_path, monkeypatch, caplog
):
    taken = Counter()

    def counting(owner, name, ways_of):
        original = getattr(owner, name)

        def counted(*arguments):
            result = original(*arguments)
            taken.update(ways_of(result))
            return result

        monkeypatch.setattr(owner, name, counted)

    counting(CommonRepairs, "repair", lambda repair: ["common" if repair else "uncommon"])
    counting(Classes, "load_small", lambda classes: ["spread" for each in classes if each.spread])
    counting(SmallClasses, "_message", lambda message: ["small"] if message else [])
    counting(MessageDecoder, "ordinary_rows", lambda found: [(bool(row), bool(event)) for row, event in zip(*found)])
    for seed in range(shard, SEEDS, 4):
        rng = random.Random(seed)
        spec, records = random_spec(rng), random_records(rng, 300, rng.choice([15, 60]))
        if not parse_spec(spec).record_id:  # see the test below
            records = [{name: value for name, value in each.items() if name != "record"} for each in records]
        model = learn(parse_spec(spec), records, on_refused=lambda *_: None) if rng.random() < 0.2 else None
        messages = rng.choice([plain_messages, change_events])(rng, records)
        batches = [messages[start : start + 80] for start in range(0, len(messages), 80)]
        found = []
        for shortcuts in (True, False):
            store = Store(tmp_path / f"{seed}-{shortcuts}")
            offline = Offline(store, spec, model=model, shortcuts=shortcuts)
            if not shortcuts:
                offline.intake._decoders["t"].ordinary_rows = lambda values, keys: ([None] * len(values),) * 2
            caplog.clear()
            found.append(outcome(offline, batches, route=not shortcuts) | {"warnings": sorted(caplog.messages)})
            store.close()
        for part in found[0]:
            assert found[0][part] == found[1][part], f"{part} differ for seed {seed}"
    ways = ["common", "uncommon", "small", "spread", (True, True), (True, False), (False, False)]
    assert all(taken[each] for each in ways), taken


def test_a_plain_record_may_have_bad_text_in_a_field_that_the_spec_does_not_read(tmp_path):
    """Here the two paths differ: the general one would refuse it. Releases have accepted it, and it misleads no one."""
    offline = Offline(Store(tmp_path), ONE_NAME)
    offline.send([b'{"id": 1, "name": "Ada", "town": "K\xf6ln"}', b'{"id": 2, "name": "Zo\xeb"}'])
    assert ([each["name"] for each in offline.entities.values()], len(offline.letters)) == (["Ada"], 1)


@pytest.mark.parametrize(
    "columns", [["id"], [{"type": "string"}], [{"field": 1}], [{"field": "id"}] * 2, [], "id", {"id": 1}]
)
def test_an_event_whose_schema_lists_its_columns_oddly_is_still_fused(tmp_path, columns):
    offline = Offline(Store(tmp_path), ONE_NAME)
    parts = [{"field": "before", "fields": columns}, {"field": "after", "fields": columns}, {"field": "op"}]
    payload = {"op": "c", "before": None, "after": {"id": 1, "name": "Ada"}, "source": {}}
    offline.send([{"schema": {"type": "struct", "fields": parts}, "payload": payload}])
    assert [each["name"] for each in offline.entities.values()] == ["Ada"]


def test_a_slow_batch_that_starts_with_only_refused_records_goes_on(tmp_path, monkeypatch):
    seconds = count(step=2)
    monkeypatch.setattr(workload, "time", SimpleNamespace(monotonic=lambda: next(seconds)))
    offline = Offline(Store(tmp_path), ONE_NAME.replace("[attributes]", 'source = "s"\nversion = "v"\n[attributes]'))
    offline.send([{"id": 1, "s": "a", "v": "junk", "name": "Ada"}])
    assert [each.error.reason for each in offline.letters] == ["bad_version"]
