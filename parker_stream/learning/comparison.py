"""Voting, the paper's method and learned trust, scored on the same records."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from msgspec.structs import replace as replace_fields

from parker_stream.engine.pricing.model import Trust
from parker_stream.engine.repair import Repairer
from parker_stream.learning.fitting import learn_model
from parker_stream.learning.scoring import Gold, Score, score
from parker_stream.records.history import Class
from parker_stream.records.overrides import Overrides
from parker_stream.records.record import LiveRecord
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import CostSpec


def compare(
    given: Repairer, classes: Iterable[Class], gold: Gold, overrides: Overrides | None = None
) -> dict[str, Score]:
    """Score plain voting, the paper's method and learned trust, as `vote`, `paper` and `learned`.

    The gold is used only to score: `learned` has no labels. A model of the user's is scored as `model`.
    """
    spec = given.spec
    scored: list[Class] = []

    def keeping_gold() -> Iterator[Class]:
        for each in classes:
            if each[0] in gold.entities:
                scored.append(each)
            yield each

    learned = learn_model(spec, keeping_gold())
    scores = {
        "vote": score(Repairer(voting(spec)), map(_unweighted, scored), gold),
        "paper": score(Repairer(spec, replace_fields(learned, trust=Trust(), costs={})), scored, gold),
        "learned": score(Repairer(spec, learned), scored, gold),
    }
    return (
        scores if given.fingerprint == spec.fingerprint else scores | {"model": score(given, scored, gold, overrides)}
    )


def voting(spec: Spec) -> Spec:
    """Return the spec reduced to one record, one vote: no rules, weights, costs, preferences or groups."""
    attributes = tuple(
        replace(each, weight=1, cost=CostSpec(), missing="keep", prefer=None) for each in spec.attributes
    )
    unruled = replace(spec, attributes=attributes, groups=(), rules=(), expectations=(), questions=())
    return replace(unruled, reliability=0, sources={}, selection="random", margin=False)


def _unweighted(each: Class) -> tuple[bytes, list[LiveRecord]]:
    return each[0], [replace_fields(record, reliability=1) for record in each[1]]
