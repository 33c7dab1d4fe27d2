"""The optional libraries, each of which comes with an extra of the package."""

from importlib.util import find_spec

from parker_stream.errors import UsageError


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    if not all(map(_is_installed, modules)):
        raise UsageError(f"{purpose} needs an extra. Install it with: pip install 'parker-stream[{extra}]'")


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ImportError:  # its package is missing too
        return False
