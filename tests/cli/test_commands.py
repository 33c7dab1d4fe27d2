import io
import json
import shutil
import socket
import subprocess
import sys
from argparse import Namespace

import pytest

from devtools import generated
from devtools.datasets import ROOT
from devtools.pipeline import COMMAND, Process, wait_until
from devtools.ports import free_port
from parker_stream.cli import check
from parker_stream.engine.analysis import analyse
from tests.stream.trials import trial_records

PRODUCTS = ROOT / "examples" / "products"
SPEC, RECORDS = PRODUCTS / "spec.toml", PRODUCTS / "records.csv"
HOSTILE = "\x1b[31m[bold]\x9b\u202e<script>"


def lines(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_fuse_prints_one_entity_per_key_from_a_file_or_a_pipe_in_any_locale(cli):
    entities = lines(cli("fuse", SPEC, RECORDS))
    assert entities[0] == {
        "sku": "choc-70",
        "vegan": False,
        "milk": True,
        "price": 2.99,
        "sale_price": 1.99,
        "_repair": {
            "cost": 9,
            "status": "optimal",
            "records": 4,
            "violations": {"vegan_with_milk": 1},
            "ambiguous": [],
            "imputed": [],
        },
    }
    assert (
        lines(cli("fuse", SPEC, "-", stdin=RECORDS.read_bytes(), env={"LC_ALL": "C", "TZ": "Asia/Tokyo"})) == entities
    )
    assert [row["vegan"] for row in lines(cli("fuse", SPEC, RECORDS, "--rows"))[:4]] == [False] * 4


@pytest.mark.slow
def test_times_and_accents_do_not_depend_on_the_hosts_zone_or_locale(cli, tmp_path):
    (tmp_path / "spec.toml").write_text('[entity]\nkey = ["id"]\n[attributes]\nat = { type = "datetime" }')
    (tmp_path / "in.csv").write_bytes("id,at\né,14 March 2021 2:30 am\n".encode("utf-16"))
    for env in (
        {"TZ": "America/New_York", "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"},
        {"TZ": "Asia/Kathmandu"},
    ):
        cli("fuse", "spec.toml", "in.csv", "-o", "out.avro", env=env)
        for path in ("in.csv", "out.avro"):
            assert [(each["id"], each["at"]) for each in lines(cli("fuse", "spec.toml", path, env=env))] == [
                ("é", "2021-03-14T02:30:00Z")
            ]


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (("fuse", "none.toml", RECORDS), 2, "cannot read the spec"),
        (("fuse", RECORDS, RECORDS), 2, "not valid TOML"),
        (("fuse", SPEC, "none.csv"), 2, "none.csv: cannot be read"),
        (("fuse", SPEC, RECORDS, "-o", "out.xml"), 2, "cannot tell the format"),
        (("fuse", SPEC, RECORDS, "-o", "no/such/out.csv"), 2, "cannot be written"),
        (("fuse", SPEC, RECORDS, "--model", SPEC), 2, "is no model"),
        (("fuse", SPEC, RECORDS, "--encoding", "rot13"), 2, "is not known"),
        (("explain", SPEC, "nothing", "--data", RECORDS), 2, "no record has the key"),
        (("explain", SPEC, "pesto"), 2, "--data FILE or --state-dir DIR"),
        (("explain", SPEC, "pesto", "--state-dir", "."), 2, "holds no state"),
        (("run", "clash.toml"), 2, "'sale_is_cheaper'"),
        (("check", "clash.toml"), 2, "no entity can satisfy these rules together"),
        (("fuse", "clash.toml", "none.csv"), 2, "no entity can satisfy"),
    ],
)
@pytest.mark.slow
def test_bad_input_gets_a_short_message(cli, tmp_path, arguments, code, message):
    (tmp_path / "clash.toml").write_text(SPEC.read_text() + 'dearer = "sale_price > price"')
    done = cli(*arguments)
    assert (done.returncode, message in done.stderr, done.stdout) == (code, True, ""), done.stderr


@pytest.mark.slow
def test_an_unreachable_broker_and_a_taken_port_get_short_messages(cli):
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as taken:
        closed.bind(("127.0.0.1", 0))
        nowhere = ("--bootstrap-servers", f"127.0.0.1:{closed.getsockname()[1]}")
        for port, message in ((0, "cannot be reached"), (taken.getsockname()[1], "--metrics-port")):
            done = cli("run", SPEC, *nowhere, "--metrics-port", port)
            assert (done.returncode, message in done.stderr, done.stderr.count("\n")) == (1, True, 1), done.stderr


def test_strict_fails_without_touching_the_output_and_problems_lists_each(cli, tmp_path):
    (tmp_path / "in.csv").write_text(RECORDS.read_text() + "pesto,elm,maybe,,,\n" * 5)
    (tmp_path / "out.csv").write_text("earlier")
    done = cli("fuse", SPEC, "in.csv", "-o", "out.csv", "--strict", "--problems", "problems.jsonl")
    assert (done.returncode, (tmp_path / "out.csv").read_text()) == (2, "earlier")
    problems = map(json.loads, (tmp_path / "problems.jsonl").read_text().splitlines())
    assert [(each["place"], each["value"]) for each in problems] == [
        (f"in.csv line {n}", "maybe") for n in range(14, 19)
    ]


def test_explain_marks_failing_cells_and_shows_costs_and_ties(cli):
    rows = [line.split() for line in cli("explain", SPEC, "choc-70", "pesto", "--data", RECORDS).stdout.splitlines()]
    assert ["cedar", "!true", "!true", "2.99", "1.99"] in rows
    assert ["=", "repair", "false", "true", "2.99", "1.99"] in rows
    assert ["alder", "milk", "null", "true", "2"] in rows
    assert ["price", "=", "3.60"] in rows


def test_explain_reads_the_state_of_a_running_daemon(deploy, cli, tmp_path):
    pipeline = deploy()
    pipeline.send(trial_records(200), key="id")
    daemon = pipeline.start()
    pipeline.settle()
    (tmp_path / "in.json").write_text(json.dumps(trial_records(200)))
    expected = cli("explain", pipeline.spec, "T-1", "--data", "in.json").stdout
    assert "= repair" in expected
    wait_until(
        lambda: cli("explain", pipeline.spec, "T-1", "--state-dir", "state").stdout == expected, "the same story", 20
    )
    assert daemon.alive
    daemon.stop()
    shutil.copytree(tmp_path / "state" / pipeline.app_id, tmp_path / "state" / "other")
    assert "Choose with --app-id" in cli("explain", pipeline.spec, "T-1", "--state-dir", "state").stderr
    pipeline.spec.write_text(f'{pipeline.spec.read_text()}\n[stream]\napp_id = "other"')
    assert cli("explain", pipeline.spec, "T-1", "--state-dir", "state").stdout == expected


@pytest.mark.slow
def test_users_text_cannot_become_escape_codes_or_markup(cli, tmp_path):
    name = json.dumps(HOSTILE)
    spec = f'[entity]\nname = {name}\nkey = ["id"]\nsource = "s"\n[attributes]\n{name} = {{ values = [{name}, "b"] }}'
    (tmp_path / "spec.toml").write_text(spec)
    (tmp_path / "in.json").write_text(
        json.dumps([{"id": "k", "s": HOSTILE + value, HOSTILE: value} for value in (HOSTILE, "b", "\x1b")])
    )
    (tmp_path / "gold.json").write_text(json.dumps([{"id": "k", HOSTILE: "b"}]))
    commands = [("check", "spec.toml"), ("init", "in.json"), ("explain", "spec.toml", "k", "--data", "in.json")]
    for arguments in [*commands, ("evaluate", "spec.toml", "in.json", "--gold", "gold.json", "--html", "report.html")]:
        done = cli(*arguments)
        assert (done.returncode, "[bold]" in done.stdout) == (0, True), done.stderr
        assert not set(done.stdout + done.stderr) & set("\x1b\x9b\u202e")
    assert "&lt;script&gt;" in (tmp_path / "report.html").read_text()
    assert "<script" not in (tmp_path / "report.html").read_text()


def test_evaluate_counts_cells_as_the_paper_does(cli):
    score = json.loads(cli("evaluate", SPEC, RECORDS, "--gold", PRODUCTS / "gold.csv", "--json").stdout)
    assert score["micro"] == {"changed": 10, "wrong": 10, "correct": 9, "precision": 0.9, "recall": 0.9, "f1": 0.9}
    assert score["macro"]["f1"] == pytest.approx((1 + 1 + 2 / 3 + 1) / 4)


@pytest.mark.slow
def test_init_infers_types_key_and_source_and_passes_check(cli, tmp_path):
    rows = [
        f"{n % 2 + 1},5;{n // 2:03};shop {n % 2};{13 + n % 9}/01/2021;{['no', 'yes'][n % 3 > 0]};{'SML'[n % 3]};t{n}"
        for n in range(40)
    ]
    (tmp_path / "in.csv").write_text("\n".join(["Price;Item No;Vendor;Since;In stock;Size;Note", *rows]))
    assert cli("init", "in.csv", "-o", "spec.toml").returncode == cli("check", "spec.toml").returncode == 0
    done = cli("fuse", "spec.toml", "in.csv", "--strict")
    assert {name: value for name, value in lines(done)[0].items() if name != "_repair"} == {
        "Item No": "000",
        "Price": 1.5,
        "Since": "2021-01-13",
        "In stock": False,
        "Size": "M",
        "Note": "t0",
    }
    assert cli("init", "in.csv", "-o", "spec.toml").returncode == 2


@pytest.mark.parametrize(
    ("values", "declaration"),
    [
        (("9.50", "12.00"), 'type = "decimal", places = 2'),
        (("9.00", "12.00"), 'type = "decimal", places = 2'),
        (("4.0", "12.0"), 'type = "integer"'),
        (("95000000000000.500000", "12.000000"), 'type = "decimal", places = 1'),
        (("9.500000000000000000", "12"), 'type = "decimal", places = 1'),
    ],
)
@pytest.mark.slow
def test_init_keeps_the_decimal_places_that_the_sample_writes(cli, tmp_path, values, declaration):
    (tmp_path / "prices.csv").write_text("id,source,price\na,x,{}\na,y,{}\n".format(*values))
    assert f"price = {{ {declaration} }}" in cli("init", "prices.csv").stdout


def test_init_warns_on_standard_error_of_rows_that_its_spec_replaces(cli, tmp_path):
    (tmp_path / "in.csv").write_text("id,source,size\na,x,1\na,x,2\na,y,2\nb,x,3\n")
    done = cli("init", "in.csv")
    assert "warning: 1 of the sample's 4 rows will be replaced" in done.stderr
    assert "# Warning: 1 of the sample's 4 rows will be replaced" in done.stdout


def test_check_flushes_its_verdict_before_the_rest_and_says_what_it_left_unchecked(monkeypatch):
    written = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written))

    def analyse_without_steps(spec):
        assert written.getvalue().endswith(b"The rules are satisfiable.\n")
        return analyse(spec, 0)

    monkeypatch.setattr("parker_stream.engine.findings.analyse", analyse_without_steps)
    check.main(Namespace(spec=SPEC, json=False))
    sys.stdout.flush()
    unchecked = written.getvalue().decode().split("Left unchecked")[1]
    assert all(words in unchecked for words in ("can fire", "are redundant", "can take", "are implied"))


@pytest.mark.parametrize("name", ["allergen", "eudract", "flight"])
def test_init_finds_the_keys_of_the_papers_data(cli, data, name):
    from parker_stream import load_spec, parse_spec

    assert parse_spec(cli("init", data.records(name)).stdout).key == load_spec(data.spec(name)).key


@pytest.mark.slow
def test_the_demo_keeps_feeding_until_it_is_stopped(tmp_path):
    port = free_port()
    demo = Process([*COMMAND, "demo", "--keep-running", "--metrics-port", port], tmp_path / "log", port)
    try:
        wait_until(lambda: demo.metric("records_total")["applied"] > 100, "the feed")
    finally:
        assert demo.stop() == 0
    assert "entity is    vegan=false milk=true" in demo.log
    assert f"http://127.0.0.1:{port}/metrics" in demo.log


@pytest.mark.server
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_plain_install_has_no_extra_and_runs_the_demo(tmp_path, origin):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    package, programs = f"git+{tmp_path.as_uri()}", tmp_path / "venv/bin"
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT)
        [package] = tmp_path.glob("*.whl")
    else:
        shutil.copytree(ROOT / "parker_stream", tmp_path / "parker_stream")
        for name in ("pyproject.toml", "README.md", ".gitignore"):
            shutil.copy(ROOT / name, tmp_path)
        for step in ("init", "add .", "-c user.name=test -c user.email=test@example.invalid commit -m test"):
            run("git", *step.split())
    run(sys.executable, "-m", "venv", "--without-pip", "venv")
    pip = (sys.executable, "-m", "pip", "--python", programs / "python")
    run(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", package)
    installed = {each["name"].lower() for each in json.loads(run(*pip, "list", "--format=json").stdout)}
    assert installed.isdisjoint({"pyarrow", "pandas", "polars", "protobuf", "jsonschema", "starlette", "boto3"})
    assert list(tmp_path.glob("venv/lib/*/site-packages/parker_stream/serve/page/index.html"))
    done = run(programs / "parker-stream", "demo", "--metrics-port", "0")
    assert (done.stderr, "overrules" in done.stdout) == ("", True)


def test_the_library_example_prints_what_it_says():
    printed = subprocess.check_output([sys.executable, ROOT / "examples" / "library.py"], text=True)
    assert printed.splitlines() == ["3.40 ['price']", "3.40 1", "3.60 1", "True", "False"]


def test_generated_files_are_current():
    assert [path.name for path, text in generated.files().items() if path.read_text() != text] == [], "make generated"
    assert SPEC.read_text() == (ROOT / "parker_stream" / "cli" / "demo.toml").read_text()
