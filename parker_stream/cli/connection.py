"""What the commands that talk to Kafka share."""

import faulthandler
import signal
from argparse import Namespace
from typing import Any

from parker_stream.cli.terminal import hide
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.settings import secrets, stream_settings
from parker_stream.stream.lifecycle import Lifecycle

_FLAGS = (
    *("bootstrap_servers", "schema_registry_url", "topics", "format", "keyed", "partitions"),
    *("output_format", "app_id", "state_dir", "metrics_port", "metrics_host", "instance_id", "oauth"),
)


def load_settings(spec: Spec, arguments: Namespace, **more: Any) -> StreamSettings:
    """Return the spec's stream settings under the command's flags, and mask their secrets from now on."""
    flags = {flag: getattr(arguments, flag, None) for flag in _FLAGS}
    topics = {
        role: getattr(arguments, f"{role}_topic", None) for role in ("overrides", "snapshots", "links", "members")
    }
    settings = stream_settings(spec, flags | topics | more)
    hide(secrets(settings))
    return settings


def stop_on_signals() -> Lifecycle:
    """Return a lifecycle that the first SIGTERM or Ctrl-C stops. A second ends the process, which is safe too."""
    lifecycle = Lifecycle()

    def handle(number: int, _: object) -> None:
        lifecycle.stop()
        signal.signal(number, signal.SIG_DFL)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, handle)
    faulthandler.register(signal.SIGUSR1)  # prints where each thread is, for a process that seems stuck
    return lifecycle
