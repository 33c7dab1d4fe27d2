"""Long random tests run whole in `make test`, and on a small sample in `make test-quick`."""

import pytest


def sampled(name, sample, whole):
    """Parametrize a test by a size, once small and once whole."""
    return pytest.mark.parametrize(
        name, [pytest.param(sample, id="sample"), pytest.param(whole, id="whole", marks=pytest.mark.slow)]
    )
