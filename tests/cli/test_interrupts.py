"""Ctrl-C while Z3 is at work. Each test sends real signals to a process of its own."""

import json
import os
import random
import signal
import subprocess
import sys
import time

import pytest

from devtools import invoices

SPEC = f'{invoices.SPEC}[repair]\ncost = {{ kind = "distance" }}'
MAIN = "from parker_stream.cli.main import main; raise SystemExit(main())"

# Stands for a signal that lands in one of the places where Python drops or wraps an exception.
SIGNAL_WITHIN = """
import signal, z3
original, calls = {target}, []
def signalling(*arguments):
    calls.append(None)
    if len(calls) == 3:
        signal.raise_signal(signal.SIGINT)
    return original(*arguments)
{target} = signalling
"""

# The daemon's handler raises nothing, and lets the batch finish.
AS_THE_DAEMON = """
import os, signal
signal.signal(signal.SIGINT, lambda *_: os.write(2, b"!"))
from parker_stream.cli.main import main
code = main()
signal.signal(signal.SIGINT, signal.SIG_IGN)
raise SystemExit(code)
"""


def start(tmp_path, program, count):
    """Start `fuse` on invoices that each need Z3."""
    rng = random.Random(0)
    rows = [invoices.invoice(rng) | {"id": f"{key:04}", "source": "s", "net": 1} for key in range(count)]
    (tmp_path / "spec.toml").write_text(SPEC)
    (tmp_path / "records.jsonl").write_text("\n".join(json.dumps(row, default=str) for row in rows))
    return subprocess.Popen(
        [sys.executable, "-u", "-c", program, "fuse", tmp_path / "spec.toml", tmp_path / "records.jsonl"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        bufsize=0,
        env=os.environ | {"PYTHONUNBUFFERED": "1"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's background job ignores it
    )


@pytest.mark.parametrize("delay", [0.01, 0.03, 0.07, 0.13])
@pytest.mark.slow
def test_fuse_exits_with_130_and_no_traceback(tmp_path, delay):
    with start(tmp_path, MAIN, 100) as process:
        process.stdout.readline()
        time.sleep(delay)
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate()
    assert (process.returncode, errors) == (130, b"")
    assert b"feasible" not in output


@pytest.mark.parametrize(
    "target",
    ["z3.AstRef.__del__", "z3.ModelRef.__del__", "z3.Solver.__del__", "z3.Context.__del__", "z3.Ast.from_param"],
)
@pytest.mark.slow
def test_a_signal_in_a_finalizer_or_an_argument_conversion_is_not_lost(tmp_path, target):
    program = SIGNAL_WITHIN.format(target=target)
    if target.endswith("from_param"):  # ctypes looked the method up when the types were declared
        program += "function = z3.Z3_inc_ref.__defaults__[0].f; function.argtypes = function.argtypes\n"
    with start(tmp_path, program + MAIN, 10) as process:
        _, errors = process.communicate()
    assert (process.returncode, errors) == (130, b"")


@pytest.mark.slow
def test_under_a_handler_that_goes_on_no_entity_changes(tmp_path):
    with start(tmp_path, MAIN, 12) as process:
        expected, _ = process.communicate()
    with start(tmp_path, AS_THE_DAEMON, 12) as process:
        output = process.stdout.readline()
        while process.poll() is None:
            process.send_signal(signal.SIGINT)
            time.sleep(0.005)
        rest, errors = process.communicate()
    assert (process.returncode, output + rest) == (0, expected)
    assert set(errors) == set(b"!")
