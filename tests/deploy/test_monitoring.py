import json
import math
import re
import subprocess
import time
from urllib.parse import urlencode

import pytest
import yaml

from devtools.datasets import ROOT
from devtools.pipeline import Process, http_get, wait_until
from devtools.ports import free_port
from parker_stream.stream.monitoring.definitions import DEFINITIONS, full_name
from tests.stream.trials import SPEC, trial_record, trial_records

PROMETHEUS = ROOT / "deploy" / "prometheus"
ALERTS = yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"][0]["rules"]


def promtool(*arguments, **options):
    done = subprocess.run(["promtool", *arguments], cwd=PROMETHEUS, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.slow
def test_promtool_accepts_the_config_and_rules_and_their_tests_pass(prometheus_tools):
    promtool("check", "config", "prometheus.yml")
    promtool("check", "rules", "alerts.yml")
    promtool("test", "rules", "alerts_test.yml")


@pytest.mark.parametrize("alert", ALERTS, ids=lambda alert: alert["alert"])
def test_an_alert_is_tested_silent_and_firing_and_has_a_runbook_entry(alert):
    groups = yaml.safe_load((PROMETHEUS / "alerts_test.yml").read_text())["tests"]
    cases = [case for group in groups for case in group["alert_rule_test"] if case["alertname"] == alert["alert"]]
    assert {bool(case["exp_alerts"]) for case in cases} == {False, True}
    assert f"### {alert['alert']}\n" in (ROOT / "docs/how-to/operations.md").read_text()
    known = {re.sub("_total$", "", full_name(name)) for name in DEFINITIONS}
    assert {re.sub("_(total|bucket)$", "", name) for name in re.findall(r"parker_\w+", alert["expr"])} <= known


def test_a_real_prometheus_answers_every_dashboard_query_and_singles_out_a_source_that_turns_bad(
    prometheus_tools, deploy, tmp_path
):
    more = '[expect]\nends = "end is not null"\n[output]\nconfidence = true\n[sources.a]\nsnapshots = true\n'
    pipeline, port = deploy(SPEC + more), free_port()
    (tmp_path / "a.csv").write_text("id,open,placebo,start,end\nT,No,No,1,9\n")
    assert pipeline.call("produce", "--source", f"a={tmp_path / 'a.csv'}", "--snapshot").returncode == 0
    daemon = pipeline.start()
    daemon.wait_ready()
    config = (
        (PROMETHEUS / "prometheus.yml")
        .read_text()
        .replace("15s", "250ms")
        .replace("alerts.yml", str(PROMETHEUS / "alerts.yml"))
    )
    (tmp_path / "prometheus.yml").write_text(config.replace("parker:9464", f"127.0.0.1:{daemon.port}"))
    flags = [
        f"--config.file={tmp_path}/prometheus.yml",
        f"--storage.tsdb.path={tmp_path}/tsdb",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    pipeline.processes.append(Process(["prometheus", *flags], tmp_path / "prometheus.log", port))

    def query(text, window="1m"):
        text = text.replace("$job", "parker-stream").replace("$__rate_interval", window)
        found = json.loads(http_get(f"http://127.0.0.1:{port}/api/v1/query?{urlencode({'query': text})}"))["data"][
            "result"
        ]
        return {each["metric"].get("source"): float(each["value"][1]) for each in found}

    def feed(**mistake):
        for step in range(12):
            pipeline.send(
                trial_record(f"T-{step}-{key}", source, **(mistake if source == "c" else {}))
                for key in range(20)
                for source in "abc"
            )
            time.sleep(0.25)
        pipeline.settle()

    wait_until(lambda: query("up") == {None: 1}, "the first scrape")
    boards = [json.loads(path.read_text()) for path in (ROOT / "deploy" / "grafana" / "dashboards").iterdir()]
    queries = {
        (panel["title"], each["legendFormat"]): each["expr"]
        for board in boards
        for panel in board["panels"]
        for each in panel["targets"]
    }
    by_source = [
        text
        for (title, _), text in queries.items()
        if title in ("Failing records by source", "Changed cells per record, by source")
    ]
    feed()
    assert [query(text) for text in by_source] == [dict.fromkeys("abc", 0)] * 2
    feed(end=0)
    for shares in map(query, by_source):
        assert (shares["a"], shares["b"], shares["c"] > 0.2) == (0, 0, True)
    assert len(queries) > 25
    for name, text in queries.items():
        assert any(map(math.isfinite, query(text).values())), name
    promtool("check", "metrics", input=daemon.get("/metrics"))


def test_the_served_metrics_are_the_documented_ones_and_hostile_labels_stay_text_and_bounded(deploy):
    pipeline = deploy()
    pipeline.send(
        [
            trial_record("T", 'x"} 1\nparker_fake{a="\x1b'),
            *(trial_record("T", f"source {number}") for number in range(300)),
        ]
    )
    daemon = pipeline.start("--log-format", "json")
    pipeline.settle()
    served = set(re.findall(r"^# TYPE (parker_\w+)", daemon.get("/metrics"), re.MULTILINE))
    page = (ROOT / "docs/reference/metrics.md").read_text()
    assert served == set(re.findall(r"^\| `(parker_\w+)`", page, re.MULTILINE))
    sources = daemon.metric("source_records_total")
    assert (len(sources), sum(sources.values())) == (101, 301)
    assert "\x1b" not in daemon.get("/metrics")
    wait_until(lambda: "invisible characters" in daemon.log, "the warning about the hostile source")
    assert [json.loads(line)["level"] for line in daemon.log.splitlines() if '"info"' not in line] == ["warning"]


def test_thousands_of_records_that_fail_alike_make_one_log_line(deploy):
    pipeline = deploy()
    pipeline.send(each for record in trial_records(3_000) for each in (record, record, b"secret garbage"))
    daemon = pipeline.start()
    pipeline.settle()
    assert daemon.metric("dead_letters_total")["undecodable"] == 3_000
    assert (daemon.log.count("undecodable"), daemon.log.count("secret")) == (1, 0)


def test_while_it_waits_for_a_dead_writer_it_is_healthy_but_not_ready_and_other_partitions_flow(deploy):
    from confluent_kafka import Producer

    pipeline = deploy(partitions=2)
    first = pipeline.start("--keyed", "crc32")
    first.wait_ready()
    pipeline.settle()
    first.stop()
    writer = Producer(pipeline.client | {"transactional.id": pipeline.app_id})
    writer.init_transactions()
    writer.begin_transaction()
    writer.produce(pipeline.changelog, b"\1", b"l", partition=0)
    writer.flush()
    pipeline.send([trial_record("d")], partition=0)
    pipeline.send([trial_record("a")], partition=1)
    daemon = pipeline.start("--keyed", "crc32")
    wait_until(lambda: pipeline.entities().keys() == {b"a"}, "the free partition")
    wait_until(lambda: daemon.metric("restore_remaining_messages")[()] > 0, "the gauge")
    assert daemon.get("/healthz") == "ok\n"
    with pytest.raises(OSError, match="503"):
        daemon.get("/readyz")
    writer.abort_transaction()
    pipeline.settle()
    assert pipeline.entities().keys() == {b"a", b"d"}
