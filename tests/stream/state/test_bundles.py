"""A class's records must outlive a restore whether they are bundled, spread, or on their way between the two."""

import random

import pytest

from devtools.pipeline import wait_until
from parker_stream.stream.state.classes import credit_after
from parker_stream.stream.state.layout import CLASS, HEADER_BYTES, RECORD
from tests.stream.audit import audit
from tests.stream.trials import KEYED, SPEC, VERSIONED, fused, trial_record, with_stream


def test_bundles_take_a_kibibyte_for_each_change_on_average_until_they_are_spread():
    rng = random.Random(0)
    for _ in range(200):
        credit = size = written = changes = 0
        while (credit := credit_after(credit, size, added := rng.choice([1, 1, 1, 2, 30]))) >= 0:
            written, changes, size = written + size, changes + added, size + 150 * added
            assert written <= 1024 * changes
        assert 1024 < size < 70_000


def kept(pipeline):
    """The classes that have a bundle, and those whose records have entries, in a fully compacted changelog."""
    last = {each.key(): each.value() for each in pipeline.read(pipeline.changelog)}
    bundled = {key[1:] for key, value in last.items() if key[:1] == CLASS and value and value[HEADER_BYTES:]}
    return bundled, {key[1:].split(b"\xff")[0] for key, value in last.items() if key[:1] == RECORD and value}


@pytest.mark.parametrize("base", [SPEC, VERSIONED], ids=["plain", "versioned"])
def test_a_class_that_grows_shrinks_and_returns_equals_fuse_after_each_restore(deploy, base):
    spec, rng, sent = with_stream(base, "batch_records = 2"), random.Random(0), []
    pipeline = deploy(spec, partitions=1)

    def run(state, *groups):
        for key, registries, gone in groups:
            for number in registries:
                sent.append(trial_record(key, f"{number:0100}", start=rng.randrange(3), version=len(sent), gone=gone))
                pipeline.send(sent[-1:], key="id")
        daemon = pipeline.start(*KEYED, state=state)
        pipeline.settle()
        assert daemon.stop() == 0
        assert audit(pipeline, spec, sent)
        return kept(pipeline)

    assert run("a", ("small", range(3), False), ("large", range(8), False)) == ({b"small", b"large"}, set())
    growth = ("large", range(4, 60), False), ("small", [1], False), ("small", [2], True)
    assert run("b", *growth) == ({b"small"}, {b"large"})
    assert run("a", ("large", range(50, 64), False), ("large", range(30), True)) == ({b"small"}, {b"large"})
    after = run("c", ("large", range(30, 64), True), ("small", range(2), True), ("large", [70, 71], False))
    # A versioned deletion leaves a marker, which keeps its class.
    assert after == (({b"large"}, set()) if base is SPEC else ({b"small"}, {b"large"}))
    run("b", ("large", [70, 3], False), ("small", [0], False))


def test_records_expire_from_bundled_and_spread_classes_for_good(deploy):
    spec = SPEC.replace("deleted =", 'event_time = "seen"\ndeleted =')
    pipeline = deploy(with_stream(spec, 'expire_after = "30d"\nbatch_records = 2'), partitions=1)
    sizes = {"small": 2, "large": 50, "small, all old": 2, "large, all old": 50}
    old = [
        trial_record(key, f"{number:0100}", seen="2020-01-01") for key, size in sizes.items() for number in range(size)
    ]
    recent = [trial_record(key, "new", seen="2020-01-25", start=3) for key in ("small", "large")]
    recent += [trial_record("clock", seen="2020-02-15")]
    pipeline.send(old + recent, key="id")
    daemon = pipeline.start(*KEYED)
    wait_until(lambda: pipeline.entities() == fused(recent), "expiry")
    assert daemon.stop() == 0
    assert kept(pipeline) == ({b"small", b"clock"}, {b"large"})
    more = [trial_record(key, "newer", seen="2020-02-15", start=4) for key in sizes]
    pipeline.send(more, key="id")
    pipeline.start(*KEYED, state="empty")
    pipeline.settle()
    assert pipeline.entities() == fused(recent + more)
