from contextlib import closing
from functools import partial

import pytest

from parker_stream.stream.state.store import Store
from tests.stream.batch.offline import Offline


@pytest.fixture
def offline(tmp_path):
    with closing(Store(tmp_path / "state")) as store:
        yield partial(Offline, store)
