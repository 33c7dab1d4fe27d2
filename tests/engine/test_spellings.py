"""Under `ignore`, publishing a class takes work in proportion to its size."""

import json
from collections import Counter

import pytest

from parker_stream.cli.main import main
from parker_stream.engine.pricing.tally import RecordWeights
from parker_stream.engine.repair import Repairer

SPEC = """
[entity]
key = ["id"]
source = "source"
[attributes]
name = { type = "string", ignore = ["case"] }
city = { type = "string", ignore = ["case"] }
label = { type = "string", ignore = ["case"], per_source = true }
[require]
same = "label == name"
[repair]
overrides = true
[output]
detail = "full"
"""


@pytest.mark.parametrize(
    "command", [["fuse"], ["fuse", "--rows"], ["explain", "k", "--data"], ["explain", "k", "--json", "--data"]]
)
def test_twice_the_records_take_twice_the_calls(tmp_path, monkeypatch, capfd, command):
    calls = Counter()
    weights, fixed = RecordWeights.of, Repairer.fixed_by
    monkeypatch.setattr(RecordWeights, "of", lambda *given: calls.update(["weights"]) or weights(*given))
    monkeypatch.setattr(Repairer, "fixed_by", lambda *given: calls.update(["fixed"]) or fixed(*given))
    spec, data = tmp_path / "spec.toml", tmp_path / "records.jsonl"
    spec.write_text(SPEC)
    counts = []
    for size in (90, 180):
        names = ["ANN", "Ann", "Bob"] * (size // 3)
        rows = [
            {"id": "k", "source": f"s{n}", "name": name, "city": name, "label": name} for n, name in enumerate(names)
        ]
        data.write_text("\n".join(map(json.dumps, rows)))
        calls.clear()
        assert main([command[0], str(spec), *command[1:], str(data)]) == 0
        assert "Ann" in capfd.readouterr().out
        counts.append(calls.copy())
    assert counts[1]["weights"] <= 2 * counts[0]["weights"]
    assert counts[1]["fixed"] == counts[0]["fixed"]
