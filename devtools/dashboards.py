"""The Grafana dashboards, as a list of panels. `make generated` writes them to deploy/grafana."""

from typing import Any, NamedTuple

JOB = '{job="$job"}'
REMOVED = "parker_source_removed_records_total"


class Panel(NamedTuple):
    title: str
    unit: str
    queries: dict[str, str]  # by legend


def rate(metric: str, by: str = "") -> str:
    return f"sum{f' by ({by})' if by else ''} (rate(parker_{metric}{JOB}[$__rate_interval]))"


def now(metric: str, by: str = "") -> str:
    return f"sum{f' by ({by})' if by else ''} ({metric}{JOB})"


def quantiles(metric: str, percents: tuple[int, ...] = (50, 90, 99)) -> dict[str, str]:
    return {f"p{each}": f"histogram_quantile({each / 100}, {rate(f'{metric}_bucket', 'le')})" for each in percents}


def per_source(metric: str) -> dict[str, str]:
    return {"{{source}}": f"{rate(metric, 'source')} / {rate('source_records_total', 'source')}"}


OPERATIONS = [
    Panel("Lag", "short", {"{{topic}}": now("parker_lag_messages", "topic")}),
    Panel("Delay from record to commit", "s", quantiles("delay_seconds")),
    Panel("Records in", "ops", {"{{outcome}}": rate("records_total", "outcome")}),
    Panel("Messages out", "ops", {"{{kind}}": rate("published_total", "kind")}),
    Panel("Share of time by stage", "percentunit", {"{{stage}}": rate("stage_seconds_total", "stage")}),
    Panel(
        "Transactions", "ops", {"{{outcome}}": rate("transactions_total", "outcome"), "retries": rate("retries_total")}
    ),
    Panel("Partitions", "short", {"{{state}}": now("parker_partitions", "state")}),
    Panel("Processes connected", "short", {"{{to}}": now("parker_connected", "to")}),
    Panel("Rebalanced partitions", "ops", {"{{kind}}": rate("rebalances_total", "kind")}),
    Panel(
        "Work left",
        "short",
        {
            "offsets to restore": now("parker_restore_remaining_messages"),
            "classes to repair again": now("parker_rerepair_remaining_classes"),
        },
    ),
    Panel("Slow and large classes", "ops", {"{{kind}}": rate("heavy_classes_total", "kind")}),
    Panel("Repair cache hits", "percentunit", {"hits": f"{rate('repair_cache_hits_total')} / {rate('repairs_total')}"}),
    Panel(
        "Disk and memory",
        "bytes",
        {
            "state {{instance}}": now("parker_state_size_bytes", "instance"),
            "resident {{instance}}": now("process_resident_memory_bytes", "instance"),
        },
    ),
    Panel(
        "Processes by build",
        "short",
        {"{{version}} {{spec}} {{model}}": now("parker_build_info", "version, spec, model")},
    ),
]
DATA_QUALITY = [
    Panel("Violations by rule", "ops", {"{{rule}}": rate("violations_total", "rule")}),
    Panel("Confidence of entities", "percentunit", quantiles("confidence", (10, 50, 90))),
    Panel("Unmet expectations", "ops", {"{{rule}}": rate("unmet_total", "rule")}),
    Panel("Failing records by source", "percentunit", per_source("source_failing_records_total")),
    Panel(
        "Worst sources and rules",
        "ops",
        {"{{source}}: {{rule}}": f"topk(10, {rate('source_violations_total', 'source, rule')})"},
    ),
    Panel("Changed cells per record, by source", "short", per_source("source_changed_cells_total")),
    Panel("Changed cells by attribute", "ops", {"{{attribute}}": rate("changed_cells_total", "attribute")}),
    Panel(
        "Repair cost",
        "short",
        quantiles("repair_cost") | {"mean": f"{rate('repair_cost_sum')} / {rate('repair_cost_count')}"},
    ),
    Panel(
        "Doubtful repairs",
        "percentunit",
        {
            kind: f"{rate(f'{kind}_repairs_total')} / {rate('repairs_total')}"
            for kind in ("ambiguous", "imputed", "unproven")
        },
    ),
    Panel("Dead letters", "ops", {"{{reason}}": rate("dead_letters_total", "reason")}),
    Panel("Records by source", "ops", {"{{source}}": rate("source_records_total", "source")}),
    Panel("Stored", "short", {"classes": now("parker_stored_classes"), "records": now("parker_stored_records")}),
    Panel(
        "Stored and removed records by source",
        "short",
        {
            "{{source}}": now("parker_source_stored_records", "source"),
            "{{source}}, removed in a day": f"sum by (source) (increase({REMOVED}{JOB}[1d]))",
        },
    ),
    Panel(
        "Age of the last snapshot",
        "s",
        {"{{source}}": f"time() - max by (source) (parker_source_snapshot_timestamp_seconds{JOB} > 0)"},
    ),
    Panel(
        "Links",
        "short",
        {
            "moves a second": rate("moves_total"),
            "unlinked records": now("parker_unlinked_records"),
            "links without a record": now("parker_links_without_record"),
        },
    ),
    Panel("Entities too large to publish", "short", {"entities": now("parker_oversized_entities")}),
]


def dashboard(uid: str, title: str, panels: list[Panel]) -> dict[str, Any]:
    source = {"type": "prometheus", "uid": "${datasource}"}
    variables = [
        {"name": "datasource", "type": "datasource", "query": "prometheus"},
        {
            "name": "job",
            "type": "query",
            "datasource": source,
            "query": "label_values(parker_build_info, job)",
            "refresh": 2,
        },
    ]
    return {
        "uid": uid,
        "title": f"parker-stream: {title}",
        "tags": ["parker-stream"],
        "schemaVersion": 39,
        "refresh": "30s",
        "time": {"from": "now-1h", "to": "now"},
        "templating": {"list": variables},
        "panels": [
            {
                "id": at + 1,
                "type": "timeseries",
                "title": panel.title,
                "datasource": source,
                "gridPos": {"x": at % 2 * 12, "y": at // 2 * 8, "w": 12, "h": 8},
                "fieldConfig": {"defaults": {"unit": panel.unit, "min": 0}, "overrides": []},
                "targets": [
                    {"refId": letter, "expr": query, "legendFormat": legend}
                    for letter, (legend, query) in zip("ABCD", panel.queries.items())
                ],
            }
            for at, panel in enumerate(panels)
        ],
    }


DASHBOARDS = {
    "operations": dashboard("parker-operations", "operations", OPERATIONS),
    "data-quality": dashboard("parker-data-quality", "data quality", DATA_QUALITY),
}
