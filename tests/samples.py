"""Long random tests run whole in `make test`, and on a small sample in `make test-quick`."""

import pytest


def sampled(name, sample, whole):
    """Parametrize a test by a size, once small and once whole."""
    return pytest.mark.parametrize(
        name, [pytest.param(sample, id="sample"), pytest.param(whole, id="whole", marks=pytest.mark.slow)]
    )


def shards(name, count):
    """Parametrize a random test by its shard. The second half of the shards is left to `make test-long`."""
    marked = [pytest.param(shard, marks=pytest.mark.long) for shard in range(count // 2, count)]
    return pytest.mark.parametrize(name, [*range(count // 2), *marked])
