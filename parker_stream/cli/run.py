"""`run`: run the daemon."""

import logging
from argparse import Namespace

from parker_stream.cli.connection import load_settings, stop_on_signals
from parker_stream.cli.inputs import load_repairer
from parker_stream.stream.daemon import Daemon
from parker_stream.stream.kafka.cluster import Cluster
from parker_stream.stream.parts import open_parts
from parker_stream.stream.state.ledgers import Consent

log = logging.getLogger("parker")


def main(arguments: Namespace) -> None:
    repairer = load_repairer(arguments.spec, arguments.model)
    settings = load_settings(repairer.spec, arguments, output=arguments.output)
    consent = Consent(arguments.accept_gaps, arguments.add_attributes)
    with open_parts(repairer, settings, stop_on_signals(), Cluster(settings), consent=consent) as parts:
        inputs = ", ".join(each.topic for each in settings.input)
        log.info("fusing %s into %s as %s; metrics at %s/metrics", inputs, settings.output, settings.app_id, parts.url)
        Daemon(parts).run()
    log.info("stopped")
