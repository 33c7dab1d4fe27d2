"""Files that follow from the code. `make generated` rewrites them, and a test holds them current."""

import json
import re
from pathlib import Path

from benchmarks.tables import table
from devtools.dashboards import DASHBOARDS
from devtools.datasets import ROOT
from devtools.spec_schema import SCHEMA
from parker_stream import load_spec
from parker_stream.formats.avro import schemas as avro_schemas
from parker_stream.stream.monitoring.definitions import DAEMON, DATA, full_name


def files() -> dict[Path, str]:
    spec = load_spec(ROOT / "examples" / "products" / "spec.toml")
    contents = {
        "schemas/spec.schema.json": SCHEMA,
        "schemas/dead_letter.avsc": avro_schemas.dead_letter_schema(),
        "schemas/repair.avsc": avro_schemas.repair_schema(),
        "schemas/product_record.avsc": avro_schemas.input_schema(spec),
        "schemas/product_entity.avsc": avro_schemas.output_schema(spec),
    } | {f"deploy/grafana/dashboards/{name}.json": content for name, content in DASHBOARDS.items()}
    texts = {ROOT / name: json.dumps(content, indent=2) + "\n" for name, content in contents.items()}
    page = ROOT / "docs/reference/metrics.md"
    return texts | {
        page: re.sub(
            r"(?s)(<!-- metrics -->\n).*(<!-- end -->)", lambda at: at[1] + _metrics() + at[2], page.read_text()
        )
    }


def _metrics() -> str:
    def rows(group):
        return ([f"`{full_name(name)}`", each.kind, ", ".join(each.labels), each.help] for name, each in group.items())

    groups = {"The data": DATA, "The daemon": DAEMON}
    return "\n".join(
        f"## {title}\n\n" + table(["metric", "type", "labels", "meaning"], rows(group))
        for title, group in groups.items()
    )


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)
