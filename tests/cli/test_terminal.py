"""What the commands show on a terminal, and only there."""

import os
import pty
import subprocess
from contextlib import suppress

import pytest

from devtools.datasets import ROOT
from devtools.pipeline import COMMAND

SPEC, RECORDS = ROOT / "examples/products/spec.toml", ROOT / "examples/products/records.csv"


def on_a_terminal(*arguments):
    """What the command writes to a standard error that is a terminal."""
    ours, theirs = pty.openpty()
    command, shown = [*COMMAND, *map(str, arguments)], b""
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(theirs)
        with suppress(OSError):  # which is how Linux reports that the other end has closed
            while piece := os.read(ours, 4096):
                shown += piece
    os.close(ours)
    assert process.returncode == 0, shown
    return shown.decode()


@pytest.mark.slow
@pytest.mark.parametrize(("command", "last"), [("fuse", "4 entities fused"), ("learn", "4 entities studied")])
def test_commands_on_files_show_progress(cli, tmp_path, command, last):
    arguments = command, SPEC, RECORDS, "-o", tmp_path / "out.jsonl"
    shown = on_a_terminal(*arguments)
    assert "12 records read" in shown and last in shown
    assert cli(*arguments).stderr == ""


def test_produce_and_replay_show_progress(deploy, tmp_path):
    pipeline = deploy(SPEC)
    assert "12 records sent" in on_a_terminal("produce", pipeline.spec, RECORDS, *pipeline.flags("produce"))
    shown = on_a_terminal("replay", pipeline.spec, *pipeline.flags("replay"), "--output", pipeline.output)
    assert " of 4 published" in shown and "info    published" not in shown


def test_a_bad_flag_shows_its_own_commands_usage(cli):
    done = cli("fuse", SPEC, RECORDS, "--modle", "m.json")
    assert done.returncode == 2
    assert done.stderr.startswith("usage: parker-stream fuse ") and "'--modle'" in done.stderr
