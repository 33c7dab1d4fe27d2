"""What the commands say on standard error of input that they could read, but perhaps not as it was meant."""

import json

SPEC = '[entity]\nkey = ["id"]\nsource = "by"\n[attributes]\nn = { type = "string" }\n[sources]\nboss = { weight = 2 }'


def test_fuse_counts_replaced_rows_and_names_a_misspelled_source(cli, tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)
    done = cli("fuse", "spec.toml", "-", stdin=b"id,by,n\n1,Boss,a\n1,Boss,b\n1,Boss,c\n2,x,a\n")
    assert "2 row(s) replaced another" in done.stderr
    assert "Did you mean 'Boss'?" in done.stderr
    assert cli("fuse", "spec.toml", "-", stdin=b"id,by,n\n1,Boss,a\n1,boss,b\n").stderr == ""


def test_a_file_of_change_events_keeps_large_values_and_reports_what_it_cannot_apply(cli, tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)
    rows = [{"id": 1, "by": "boss", "n": text} for text in ("long", "__debezium_unavailable_value")]
    events = [*({"op": "u", "after": row} for row in rows), {"schema": None, "payload": None}]
    done = cli("fuse", "spec.toml", "-", stdin="\n".join(map(json.dumps, events)).encode())
    assert json.loads(done.stdout)["n"] == "long"
    assert "is a tombstone" in done.stderr
