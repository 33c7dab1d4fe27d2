import os
import subprocess
from concurrent.futures import wait
from contextlib import ExitStack
from pathlib import Path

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


SHARED_BROKER = "PARKER_TEST_BROKER"


def pytest_addoption(parser):
    parser.addoption("--share-broker", action="store_true", help="start one Kafka broker for all of xdist's workers")


def pytest_configure(config):
    if config.getoption("--share-broker") and SHARED_BROKER not in os.environ and not missing_tools():
        stack = ExitStack()
        config.add_cleanup(stack.close)
        shared = stack.enter_context(Broker(settings=EAGER_BROKER))
        os.environ[SHARED_BROKER] = f"{shared.port} {shared.folder}"


def pytest_collection_modifyitems(items):
    for item in items:
        if "java" in item.fixturenames:
            item.add_marker("server")
        if "data" in item.fixturenames:
            item.add_marker("slow")


def skip_without(what):
    """CI must have everything, so there a skip is a failure."""
    (pytest.fail if os.environ.get("PARKER_NO_SKIPS") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def java():
    if missing := missing_tools():
        skip_without(f"{' and '.join(missing)} to run Apache Kafka")


@pytest.fixture(scope="session")
def broker(java):
    """A running broker that other tests use too, so it must not be stopped."""
    if SHARED_BROKER in os.environ:
        port, folder = os.environ[SHARED_BROKER].split(" ", 1)
        yield Broker(int(port), folder=Path(folder))
    else:
        with Broker(settings=EAGER_BROKER) as running:
            yield running


@pytest.fixture(scope="session")
def data():
    """The published data sets. They are no part of a clone, so even CI needs them only where their folder exists."""
    if not datasets.DATA.exists():
        pytest.skip("needs the paper's data sets; docs/development.md says where they are published")
    if not datasets.available():
        skip_without("all of the paper's data sets in PARKER_DATA")
    return datasets


def delete_topics(pipeline):
    """Idle partitions would slow the shared broker down, and its compaction most of all."""
    if own := [name for name in pipeline.admin.list_topics(timeout=30).topics if pipeline.app_id in name]:
        wait(pipeline.admin.delete_topics(own, operation_timeout=0).values(), timeout=30)


@pytest.fixture
def deploy(broker, tmp_path):
    """Makes pipelines, each with its input topic unless told otherwise."""
    with ExitStack() as stack:

        def make(spec=SPEC, partitions=3, create=True):
            pipeline = Pipeline(broker.address, tmp_path, spec, partitions)
            stack.callback(delete_topics, pipeline)
            stack.enter_context(pipeline)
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
