"""Consistent data fusion: the cheapest change that makes sources agree and satisfies your rules.

The names below are the library's public interface. Everything in the subpackages is internal.
"""

from parker_stream.engine.entities import Entity
from parker_stream.engine.pricing.costs import CostFunction
from parker_stream.engine.pricing.model import Model
from parker_stream.errors import InputError, ModelError, ParkerError, RecordError, SpecError
from parker_stream.fuser import Fuser
from parker_stream.learning.model_files import load_model
from parker_stream.spec.load import load_spec, parse_spec
from parker_stream.spec.spec import Spec
from parker_stream.version import __version__

__all__ = [
    "CostFunction",
    "Entity",
    "Fuser",
    "InputError",
    "Model",
    "ModelError",
    "ParkerError",
    "RecordError",
    "Spec",
    "SpecError",
    "__version__",
    "load_model",
    "load_spec",
    "parse_spec",
]
