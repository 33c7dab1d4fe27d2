"""Model files: JSON with one entry to a line, so that they read and diff well."""

import os
from typing import Any

import msgspec

from parker_stream.engine.confidence import CERTAIN
from parker_stream.engine.pricing.model import ALWAYS, MODEL_FORMAT, Model
from parker_stream.errors import ModelError

_LARGEST = 256 << 20
_HEAVIEST = 10**9


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model that `learn` wrote. Raises ModelError."""
    remedy = "Run `parker-stream learn` again."
    try:
        with open(path, "rb") as file:
            content = msgspec.json.decode(file.read(_LARGEST).removeprefix(b"\xef\xbb\xbf"))
        version = content.get("format") if isinstance(content, dict) else None
        if type(version) is int and version > MODEL_FORMAT:
            raise ModelError(
                f"{path}: has format {version}; this release reads up to {MODEL_FORMAT}. Upgrade parker-stream."
            )
        model = msgspec.convert(content, Model)
    except OSError as error:
        raise ModelError(f"{path}: cannot read the model: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{path}: is damaged or is no model ({error}). {remedy}") from None
    if flaw := _flaw(model):
        raise ModelError(f"{path}: is damaged: {flaw}. {remedy}")
    return model


def model_text(model: Model) -> bytes:
    """Return the content of a model's file."""
    return _layout(msgspec.to_builtins(model), 0) + b"\n"


def _layout(content: Any, depth: int) -> bytes:
    items = content.values() if isinstance(content, dict) else content if isinstance(content, list) else ()
    if depth > 2 or not any(isinstance(item, dict | list | tuple) for item in items):
        return msgspec.json.format(msgspec.json.encode(content), indent=0)
    indent = b"\n" + b"  " * depth
    if isinstance(content, dict):
        lines = [msgspec.json.encode(name) + b": " + _layout(item, depth + 1) for name, item in content.items()]
        return b"{" + b",".join(indent + b"  " + line for line in lines) + indent + b"}"
    return b"[" + b",".join(indent + b"  " + _layout(item, 3) for item in content) + indent + b"]"


def _flaw(model: Model) -> str | None:
    """Describe the first thing that makes a decoded model invalid, or return None."""
    frequencies, trust = model.frequencies, model.trust
    curves, rare = model.confidence or {}, trust.rare or {}
    named = {*frequencies.columns, *frequencies.values, *model.costs, *curves, *rare}
    named.update(name for weights in trust.sources.values() for name in weights)
    weights = [trust.neutral, *rare.values(), *(weight for each in trust.sources.values() for weight in each.values())]
    weights += [cost for table in model.costs.values() for row in table.values() for cost in row.values()]
    counts = [count for count, _ in frequencies.combinations]
    counts += [count for each in frequencies.values.values() for count in each.values()]
    if model.format < 1:
        return "its format is not known"
    if not named <= model.attributes.keys():
        return "it uses an attribute that it does not declare"
    if not all(1 <= weight <= _HEAVIEST for weight in weights) or min(counts, default=1) < 1:
        return f"weights must be from 1 to {_HEAVIEST:,}, and counts at least 1"
    if not all(0 <= share <= ALWAYS for each in (trust.given or {}).values() for share in each.values()):
        return f"a share must be from 0 to {ALWAYS:,}"
    if any(len(curve) < 2 or min(curve) < 0 or max(curve) > CERTAIN for curve in curves.values()):
        return f"a confidence curve must have two or more points from 0 to {CERTAIN:,}"
    if any(len(row) != len(frequencies.columns) for _, row in frequencies.combinations):
        return "a combination does not have one value for each column"
    return None
