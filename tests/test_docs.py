"""The commands and specs in the docs are run as they are written."""

import os
import re
import shlex
import subprocess
import sys

import pytest

from devtools.datasets import ROOT
from devtools.pipeline import Process, wait_until
from devtools.ports import free_port
from parker_stream import Fuser, parse_spec

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PREFIXED = ("--input", "--output", "--app-id", "--snapshots-topic")


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / page).read_text())


@pytest.mark.parametrize(
    ("pages", "expected"),
    [
        (["README.md", "docs/how-to/learning.md"], ["= repair", "Sent 12 record(s)", "macro F1"]),
        (
            ["docs/getting-started/first-steps.md"],
            [
                "Sent 12 record(s)",
                *blocks("docs/getting-started/first-steps.md", "text")[1:],
                "No other repair is as cheap.",
            ],
        ),
        (["docs/getting-started/customers.md"], blocks("docs/getting-started/customers.md", "text")),
        (
            ["docs/getting-started/no-common-id.md"],
            [each.strip() for each in blocks("docs/getting-started/no-common-id.md", "text")] + ["Changed 8 link(s)"],
        ),
        (["docs/how-to/sums.md"], blocks("docs/how-to/sums.md", "text")),
        (["docs/how-to/testing-a-spec.md"], blocks("docs/how-to/testing-a-spec.md", "text")),
        (["docs/how-to/replay.md"], ["vegan_with_milk"]),
        (["docs/how-to/nightly-export.md"], blocks("docs/how-to/nightly-export.md", "text")),
        (["docs/how-to/auditing.md"], ["rule vegan_with_milk (forbid vegan and milk) stands in the way"]),
        (
            ["docs/how-to/changing-rules.md", "docs/how-to/dead-letters.md"],
            ["1 of 4 entities would change", "undecodable: 1", "1 still refused"],
        ),
    ],
    ids=[
        "readme",
        "first-steps",
        "customers",
        "no-common-id",
        "sums",
        "exact",
        "replay",
        "nightly",
        "auditing",
        "changes",
    ],
)
def test_the_commands_work(deploy, tmp_path, pages, expected):
    pipeline, printed = deploy(create=False), ""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    lines = [line for page in pages for block in blocks(page, "sh") for line in block.splitlines()]
    for words in (shlex.split(line, comments=True) for line in lines if line.startswith(("parker-stream", "python "))):
        if words[0] == "python":
            subprocess.run([sys.executable, *words[1:]], cwd=tmp_path, check=True)
            continue
        # The broker is shared and on a free port, so names get a prefix and addresses are filled in.
        if words[1] in ("run", "dead-letters") and "--app-id" not in words:
            words += ["--app-id", "daemon"]
        words = [f"{pipeline.app_id}-{word}" if flag in PREFIXED else word for flag, word in zip(["", *words], words)]
        if "--input" in words or ("--app-id" in words and words[1] != "explain"):
            words += ["--bootstrap-servers", pipeline.address]
        command = [sys.executable, "-m", "parker_stream", *words[1:]]
        if words[1] != "run":
            printed += subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True).stdout
            continue
        assert all(each.stop() == 0 for each in pipeline.processes)
        first, port = not pipeline.processes, free_port()
        daemon = Process(
            [*command, "--metrics-port", port], tmp_path / f"{port}.log", port, cwd=tmp_path, env=os.environ
        )
        pipeline.processes.append(daemon)
        pipeline.send([b"garbage"] * (first and "products" in words[2]), topic=f"{pipeline.app_id}-products")
        wait_until(lambda daemon=daemon: daemon.metric("stored_records")[()] in (3, 8, 12), "the example's records", 60)
        wait_until(
            lambda daemon=daemon: sum(daemon.metric("records_total").values()) or "repaired" in daemon.log, "work"
        )
    assert [phrase for phrase in expected if phrase not in printed] == [], printed


@pytest.mark.parametrize("page", ["library", "auditing"])
def test_the_python_works(page, monkeypatch):
    """Its own `assert` lines are the checks."""
    code = "".join(blocks(f"docs/how-to/{page}.md", "python"))
    assert "\nassert " in code
    monkeypatch.chdir(ROOT)
    exec(code, {})


def test_the_specs_load():
    [spec] = blocks("docs/reference/spec.md", "toml")
    whole = parse_spec(
        spec + blocks("docs/reference/stream.md", "toml")[0] + "".join(blocks("docs/reference/inputs.md", "toml"))
    )
    assert parse_spec(blocks("docs/reference/survivorship.md", "toml")[0]).groups
    for page, example in (
        ("getting-started/customers", "customers"),
        ("how-to/sums", "invoices"),
        ("getting-started/no-common-id", "people"),
    ):
        whole_example = (ROOT / "examples" / example / "spec.toml").read_text()
        assert all(block in whole_example for block in blocks(f"docs/{page}.md", "toml"))
    assert [each.name for each in parse_spec(blocks("docs/how-to/debezium.md", "toml")[0]).attributes] == [
        "email",
        "born",
    ]
    assert (
        blocks("docs/getting-started/first-steps.md", "toml")[0] in (ROOT / "examples/products/spec.toml").read_text()
    )
    assert Fuser(whole).fuse([{"trial_id": "T-1", "updated_at": 1, "placebo": "Yes"}])[0]["open"] == "No"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        headings = re.findall(r"(?m)^#+ (.*)", (page.parent / target).read_text(errors="replace"))
        assert not anchor or anchor in [heading.lower().replace(".", "").replace(" ", "-") for heading in headings], (
            target,
            anchor,
        )
