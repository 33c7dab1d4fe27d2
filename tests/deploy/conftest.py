import shutil

import pytest

from tests.conftest import skip_without


@pytest.fixture(scope="session")
def prometheus_tools():
    if not (shutil.which("prometheus") and shutil.which("promtool")):
        skip_without("Prometheus and promtool")
