import os
import subprocess
from contextlib import ExitStack

import pytest

from devtools import datasets
from devtools.broker import Broker, missing_tools
from devtools.pipeline import COMMAND, Pipeline
from tests.stream.trials import SPEC

# Short timers, so that fencing and compaction happen within a test.
EAGER_BROKER = {
    "group.min.session.timeout.ms": 1_000,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "log.cleaner.backoff.ms": 200,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
}


def pytest_collection_modifyitems(items):
    for item in items:
        if "java" in item.fixturenames:
            item.add_marker("server")


def skip_without(what):
    """CI must have everything, so there a skip is a failure."""
    (pytest.fail if os.environ.get("PARKER_NO_SKIPS") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def java():
    if missing := missing_tools():
        skip_without(f"{' and '.join(missing)} to run Apache Kafka")


@pytest.fixture(scope="session")
def broker(java):
    with Broker(settings=EAGER_BROKER) as running:
        yield running


@pytest.fixture(scope="session")
def data():
    if not datasets.available():
        skip_without("the paper's data sets; set PARKER_DATA")
    return datasets


@pytest.fixture
def deploy(broker, tmp_path):
    """Makes pipelines, each with its input topic unless told otherwise."""
    with ExitStack() as stack:

        def make(spec=SPEC, partitions=3, create=True):
            pipeline = stack.enter_context(Pipeline(broker.address, tmp_path, spec, partitions))
            stack.callback(lambda: [print(each.log[-3000:]) for each in pipeline.processes])
            if create:
                pipeline.create(pipeline.input)
            return pipeline

        yield make


@pytest.fixture
def cli(tmp_path):
    """Runs the command in a scratch folder. Whatever happens, there must be no traceback."""

    def run(*arguments, stdin=None, env=None):
        done = subprocess.run(
            [*COMMAND, *map(str, arguments)],
            cwd=tmp_path,
            input=stdin,
            capture_output=True,
            env=os.environ | (env or {}),
        )
        done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run
