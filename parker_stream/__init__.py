"""Consistent data fusion: the cheapest change that makes sources agree and satisfies your rules.

The names below are the library's public interface. Everything in the subpackages is internal.
"""

from parker_stream.engine.entities import Entity, ReasonCode, RepairSummary
from parker_stream.engine.explaining.explanation import (
    Candidate,
    Change,
    ExplainedAttribute,
    ExplainedRecord,
    Explanation,
    FailedRule,
    Reason,
    Tie,
)
from parker_stream.engine.findings import Findings, IndependentSet
from parker_stream.engine.pricing.costs import CostFunction
from parker_stream.engine.pricing.model import Model
from parker_stream.errors import InputError, ModelError, ParkerError, ParkerWarning, RecordError, SpecError
from parker_stream.learning.mismatches import Mismatch
from parker_stream.learning.model_files import load_model
from parker_stream.learning.scoring import Measures
from parker_stream.library.commands import Evaluation, check, evaluate, learn, save_model, suggest
from parker_stream.library.fuser import Fuser
from parker_stream.library.incremental import Incremental
from parker_stream.library.linking import Linked, link_clusters, match
from parker_stream.linking.matching import RuleResult
from parker_stream.spec.load import load_spec, parse_spec
from parker_stream.spec.spec import Spec
from parker_stream.suggesting.suggestions import Suggestion
from parker_stream.version import __version__

__all__ = [
    "Candidate",
    "Change",
    "CostFunction",
    "Entity",
    "Evaluation",
    "ExplainedAttribute",
    "ExplainedRecord",
    "Explanation",
    "FailedRule",
    "Findings",
    "Fuser",
    "Incremental",
    "IndependentSet",
    "InputError",
    "Linked",
    "Measures",
    "Mismatch",
    "Model",
    "ModelError",
    "ParkerError",
    "ParkerWarning",
    "Reason",
    "ReasonCode",
    "RecordError",
    "RepairSummary",
    "RuleResult",
    "Spec",
    "SpecError",
    "Suggestion",
    "Tie",
    "__version__",
    "check",
    "evaluate",
    "learn",
    "link_clusters",
    "load_model",
    "load_spec",
    "match",
    "parse_spec",
    "save_model",
    "suggest",
]
