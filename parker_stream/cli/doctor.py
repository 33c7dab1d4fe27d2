"""`doctor`: check that the daemon could run on a cluster."""

from argparse import Namespace

from parker_stream.cli.connection import load_settings
from parker_stream.cli.inputs import load_and_warn
from parker_stream.cli.terminal import masked, print_json, say
from parker_stream.errors import StopError
from parker_stream.stream.tools.doctor import FAILED, Doctor


def main(arguments: Namespace) -> None:
    spec = load_and_warn(arguments.spec)
    findings = []
    for finding in Doctor(spec, load_settings(spec, arguments, output=arguments.output)).findings():
        findings.append(finding._replace(detail=masked(finding.detail)))
        if not arguments.json:
            say("{1:<8} {0}: {2}".format(*findings[-1]))
    if arguments.json:
        print_json([each._asdict() for each in findings])
    if failed := sum(each.status == FAILED for each in findings):
        raise StopError(f"{failed} check(s) failed.")
