"""Scores with learned trust. `make trust` runs this, and rewrites the tables in docs/reference/accuracy.md."""

import re
import subprocess
import tempfile
import time
from math import prod
from statistics import fmean, stdev

from benchmarks import truth_discovery
from benchmarks.loading import labelled_model, load, require_data
from benchmarks.tables import table
from devtools import datasets
from devtools.pipeline import COMMAND
from devtools.synthetic_sources import WORLDS, generate
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.repair import Repairer
from parker_stream.learning.comparison import compare
from parker_stream.learning.fitting import learn_model
from parker_stream.learning.scoring import Gold, score
from parker_stream.records.history import Class
from parker_stream.spec.load import build_spec
from parker_stream.spec.spec import Spec

LABELS, SPLITS = 20, 5
RAHA_BARAN = {"Allergen": "0.46", "EudraCT": "0.77"}
PAGE = datasets.ROOT / "docs/reference/accuracy.md"


def without_airlines(classes: list[Class]) -> list[Class]:
    """Flight's gold was taken from the airlines' own sites. Each is named like its flight numbers' prefix."""
    airlines = {key.split(b'"')[3].split(b"-")[0].decode().lower() for key, _ in classes}
    kept = ((key, [each for each in records if each.source.lower() not in airlines]) for key, records in classes)
    return [(key, records) for key, records in kept if records]


def with_labels(spec: Spec, classes: list[Class], gold: Gold, seed: int) -> float:
    model, hidden = labelled_model(spec, classes, gold, LABELS, seed)
    return score(Repairer(spec, model), classes, hidden).cells.measures.f1


def by_confidence(spec: Spec, classes: list[Class], gold: Gold) -> list[float]:
    """The share of entities that are wholly right, in each quarter by confidence."""
    repairer, verdicts = Repairer(spec, learn_model(spec, classes)), []
    for key, records in classes:
        if key in gold.entities:
            fused = FusedClass(repairer, key, records)
            verdicts.append((prod(fused.confidence()), tuple(fused.repair.values) == gold.entities[key]))
    right = [each for _, each in sorted(verdicts, key=lambda verdict: verdict[0])]
    return [fmean(right[quarter * len(right) // 4 : (quarter + 1) * len(right) // 4]) for quarter in range(4)]


def unlabelled(spec: Spec, classes: list[Class], gold: Gold) -> list[str]:
    return [f"{each.cells.measures.f1:.3f}" for each in compare(Repairer(spec), classes, gold).values()]


def main() -> None:
    require_data()
    spec, classes, gold = flight = load("flight")
    allergen = load("allergen")
    plain = build_spec(allergen[0].content | {"repair": {"reliability": 4}})
    sets = {"Flight": flight, "Flight without the airlines": (spec, without_airlines(classes), gold)}
    sets |= {"EudraCT": load("eudract"), "Allergen": allergen, "Allergen with constant costs": (plain, *allergen[1:])}
    rows = []
    for name, data in sets.items():
        splits = [with_labels(*data, seed) for seed in range(SPLITS)]
        rows.append([name, *unlabelled(*data), f"{fmean(splits):.3f} ± {stdev(splits):.3f}", RAHA_BARAN.get(name, "")])
    quarters = [[name, *(f"{share:.0%}" for share in by_confidence(*sets[name]))] for name in list(sets)[:2]]
    with tempfile.NamedTemporaryFile() as model:
        start = time.perf_counter()
        subprocess.run(
            [*COMMAND, "learn", datasets.spec("flight"), datasets.records("flight"), "-o", model.name],
            check=True,
            capture_output=True,
        )
        seconds = time.perf_counter() - start
    text = "\n".join(
        [
            truth_discovery.scores_table(),
            table(["F1", "vote", "paper", "learned", f"{LABELS} labels", "Raha+Baran, 20 labels"], rows),
            table(
                ["F1 on synthetic sources", "vote", "paper", "learned"],
                [[name, *unlabelled(*generate(world))] for name, world in WORLDS.items()],
            ),
            table(["wholly right, by confidence", "lowest quarter", "second", "third", "highest"], quarters),
            f"`learn` on Flight takes {seconds:.0f} s.\n",
        ]
    )
    print(text)
    PAGE.write_text(
        re.sub(r"(?s)(<!-- scores -->\n).*(<!-- end -->)", lambda found: found[1] + text + found[2], PAGE.read_text())
    )


if __name__ == "__main__":
    main()
