"""The paper's table of effectiveness beside ours. `make paper` runs this."""

import tomllib
from statistics import fmean
from typing import Any

from benchmarks.loading import classes_of, require_data
from benchmarks.tables import show
from devtools import datasets
from parker_stream.engine.repair import Repairer
from parker_stream.formats.files.gold import read_gold
from parker_stream.formats.files.report import Report
from parker_stream.learning.fitting import learn_model
from parker_stream.learning.scoring import score
from parker_stream.spec.load import build_spec

# F1, P and R as published by Bronselaer and Acosta, for key / cost / selection; * drops the rules.
PUBLISHED = {
    "allergen": {
        "F/E/F": (0.13, 0.20, 0.09),
        "F/C/F": (0.15, 0.24, 0.11),
        "F/E/R": (0.29, 0.45, 0.21),
        "F/C/R": (0.28, 0.44, 0.20),
        "N/C/F": (0.01, 0.50, 0.01),
        "N/C/R": (0.01, 0.50, 0.01),
        "F/C/F*": (0.14, 0.22, 0.10),
        "F/C/R*": (0.26, 0.40, 0.19),
        "F/P/F": (0.42, 0.65, 0.31),
    },
    "eudract": {
        "F/E/F": (0.76, 0.93, 0.65),
        "F/C/F": (0.74, 0.90, 0.62),
        "F/E/R": (0.65, 0.80, 0.55),
        "F/C/R": (0.64, 0.79, 0.54),
        "N/C/F": (0.50, 0.63, 0.41),
        "N/C/R": (0.48, 0.60, 0.40),
        "F/C/F*": (0.69, 0.88, 0.57),
        "F/C/R*": (0.57, 0.73, 0.47),
    },
    "flight": {
        "F/E/R": (0.81, 0.82, 0.81),
        "F/C/R": (0.68, 0.69, 0.67),
        "N/C/R": (0.46, 0.44, 0.49),
        "F/C/R*": (0.68, 0.70, 0.67),
    },
}
SEEDS = 5


def configured(name: str, configuration: str) -> dict[str, Any]:
    content = tomllib.loads(datasets.spec(name).read_text())
    key, cost, selection = configuration.rstrip("*").split("/")
    repair = content["repair"]
    repair |= {"reliability": 0 if cost == "C" else 4, "selection": "sample" if selection == "F" else "random"}
    repair["missing"] = "fill"
    if cost != "P":
        repair.pop("cost", None)
    for attribute in content["attributes"].values():
        attribute["per_source"] = key == "N"
    return {
        section: table
        for section, table in content.items()
        if configuration[-1] != "*" or section not in ("forbid", "require")
    }


def measure(name: str, content: dict[str, Any], seeds: int) -> list[object]:
    spec = build_spec(content)
    gold, classes = read_gold(spec, str(datasets.gold(name)), Report()), classes_of(spec, name)
    model = learn_model(spec, classes, trust=False)
    seeded = (build_spec(content | {"repair": content["repair"] | {"seed": seed}}) for seed in range(seeds))
    scores = [score(Repairer(each, model), classes, gold) for each in seeded]
    precision, recall, f1 = map(fmean, zip(*(each.cells.measures for each in scores)))
    return [f1, precision, recall, sum(each.violations_left for each in scores)]


def main() -> None:
    require_data()
    rows = []
    for name, configurations in PUBLISHED.items():
        for configuration, theirs in configurations.items():
            *ours, left = measure(name, configured(name, configuration), SEEDS)
            apart = "differs" if any(abs(a - b) > 0.03 for a, b in zip(ours, theirs)) else ""
            figures = [f"{value:.2f}" for value in theirs] + [f"{value:.3f}" for value in ours]
            rows.append([name, configuration, *figures, left, apart])
        *ours, left = measure(name, tomllib.loads(datasets.spec(name).read_text()), 1)
        rows.append([name, "examples/paper", "", "", "", *(f"{value:.3f}" for value in ours), left, ""])
    header = ["data", "configuration", "paper F1", "P", "R", "our F1", "P", "R", "violations left", ""]
    show(f"The paper's results and ours (mean of {SEEDS} seeds)", header, rows)


if __name__ == "__main__":
    main()
