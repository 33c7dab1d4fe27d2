"""A data set's classes, read by the product's own path."""

import random
import sys

from devtools import datasets
from parker_stream import Model, load_spec
from parker_stream.formats.files.gold import read_gold
from parker_stream.formats.files.reader import FileReader, RecordFile
from parker_stream.formats.files.report import Report
from parker_stream.formats.files.spill import gather
from parker_stream.learning.fitting import learn_model
from parker_stream.learning.scoring import Gold
from parker_stream.records.history import Class
from parker_stream.spec.spec import Spec


def require_data() -> None:
    if not datasets.available():
        sys.exit("This needs the paper's data sets. Set PARKER_DATA as docs/development.md describes.")


def classes_of(spec: Spec, name: str) -> list[Class]:
    reader = FileReader(spec, Report())
    return list(gather(reader.records([RecordFile(str(datasets.records(name)))]), reader.history))


def load(name: str) -> tuple[Spec, list[Class], Gold]:
    spec = load_spec(datasets.spec(name))
    return spec, classes_of(spec, name), read_gold(spec, str(datasets.gold(name)), Report())


def labelled_model(spec: Spec, classes: list[Class], gold: Gold, labels: int, seed: int) -> tuple[Model, Gold]:
    """A model that has seen so many of the gold's entities, and the rest of the gold."""
    shown = set(random.Random(seed).sample(sorted(gold.entities.keys() & {key for key, _ in classes}), labels))
    model = learn_model(spec, classes, labels=Gold(gold.attributes, {key: gold.entities[key] for key in shown}))
    return model, Gold(gold.attributes, {key: row for key, row in gold.entities.items() if key not in shown})
