"""The commands and their flags. Nothing slow is imported here, so that `--help` is instant."""

from argparse import ArgumentParser, ArgumentTypeError
from typing import Any

from parker_stream.spec.stream_settings import INPUT_FORMATS, OUTPUT_FORMATS, PARTITIONERS
from parker_stream.version import __version__


def parser() -> ArgumentParser:
    root = ArgumentParser(
        prog="parker-stream",
        description="Fuse conflicting records into the cheapest entities that satisfy your rules.",
        epilog="New here? Try `parker-stream demo`, then `parker-stream init YOUR_FILE.csv`.",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"parker-stream {__version__}")
    commands = root.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, job: str, *groups: Any, spec: bool = True) -> ArgumentParser:
        sub = commands.add_parser(name, help=job, description=f"{job[0].upper()}{job[1:]}.", allow_abbrev=False)
        sub.set_defaults(refuse=sub.error)  # so that a bad flag shows this command's usage
        if spec:
            sub.add_argument("spec", metavar="SPEC", help="the spec file")
        for group in groups:
            group(sub)
        return sub

    sub = command("demo", "watch the daemon fuse a small example, on an embedded broker", spec=False)
    sub.add_argument("--keep-running", action="store_true", help="keep feeding it records, for a dashboard")
    sub.add_argument("--metrics-port", type=int, metavar="PORT", help="default: 9464, or a free one if that is taken")

    sub = command("init", "print a starter spec for sample files", _files, _sources, spec=False)
    sub.add_argument("-o", "--output", metavar="SPEC", help="write it here; an existing file is kept")
    sub.add_argument("--encoding", help="for text that is not Unicode, such as cp1252")

    command("check", "find rules that clash, never fire or are redundant, and those implied", _json)

    sub = command("suggest", "print rules that the records mostly obey", _files, _reading, _links, _json)
    sub.add_argument("--new-spec", metavar="FILE", help="also write a copy of the spec with these rules, for diff")

    sub = command("fuse", "fuse the records of files", _files, _reading, _links, _model, _overrides)
    sub.add_argument(
        "-o", "--output", metavar="FILE", help="a .jsonl, .csv, .avro or .parquet file; default: JSON Lines on stdout"
    )
    sub.add_argument("--rows", action="store_true", help="write each input record repaired, not each entity")

    sub = command(
        "explain",
        "show one class: its records, failed rules, repair and ties",
        _stored_or_data,
        _model,
        _overrides,
        _json,
    )
    sub.add_argument("key", metavar="KEY", nargs="+", help="the value of each key field")

    sub = command(
        "learn",
        "learn value frequencies and source trust, from files or a topic",
        _reading,
        _links,
        _kafka,
        _inputs,
        _linked_app,
    )
    sub.add_argument("files", metavar="FILE", nargs="*", help="without any, the input topics are read")
    sub.add_argument("-o", "--output", metavar="MODEL", required=True)
    sub.add_argument("--no-trust", action="store_true", help="learn frequencies only")
    sub.add_argument("--labels", metavar="GOLD", help="known-true entities, to calibrate trust, costs and confidence")
    sub.add_argument("--overrides", metavar="FILE", help="take these overrides as labels too")

    sub = command(
        "evaluate", "score repairs against a gold standard", _files, _reading, _links, _model, _overrides, _json
    )
    sub.add_argument("--gold", metavar="GOLD", required=True, help="one row per entity: its key and true values")
    sub.add_argument(
        "--compare", action="store_true", help="set voting, the paper's method and learned trust side by side"
    )
    sub.add_argument("--exact", action="store_true", help="list what differs from the gold, and then exit with 1")
    sub.add_argument("--html", metavar="FILE", help="also write a self-contained report; implies --compare")

    sub = command(
        "diff",
        "count the entities that a new spec would change",
        _stored_or_data,
        _model,
        _overrides,
        _json,
        spec=False,
    )
    sub.add_argument("spec", metavar="OLD_SPEC")
    sub.add_argument("new_spec", metavar="NEW_SPEC")
    sub.add_argument("files", metavar="FILE", nargs="*", help="the same as --data")
    sub.add_argument("--new-model", metavar="MODEL", help="for the new spec; default: --model")

    sub = command("schema", "print the Avro schemas of the input and the output")
    sub.add_argument("--only", choices=("input", "output", "key"), help="print just this one, as an .avsc file")

    sub = command(
        "produce", "send the records of files to the input topic", _files, _reading, _kafka, _inputs, _partitions
    )
    sub.add_argument("--snapshot", action="store_true", help="each --source's files are all that it holds")
    sub.add_argument("--force", action="store_true", help="even with refused rows, none, or under half of the last")
    sub.add_argument("--app-id", metavar="ID", help="the daemon's, which names the topic for announcing a snapshot")
    _snapshots_topic(sub)

    sub = command("run", "run the daemon", _model, _kafka, _inputs, _partitions, _daemon)
    sub.add_argument("--output", metavar="TOPIC")
    sub.add_argument("--instance-id", metavar="ID", help="a stable name: a restart then moves no partitions")
    sub.add_argument("--accept-gaps", action="store_true", help="go on although unread input is gone")
    sub.add_argument(
        "--add-attributes", action="store_true", help="accept new attributes, which stored records do not give"
    )

    sub = command(
        "replay", "fuse a range of the input topics, then exit", _model, _kafka, _inputs, _partitions, _daemon, _json
    )
    sub.add_argument("--from", dest="start", metavar="AT", help="a time or offsets; default: the start")
    sub.add_argument("--to", dest="end", metavar="AT", help="exclusive; default: the end as it stands at launch")
    sub.add_argument("--output", metavar="TOPIC")
    sub.add_argument(
        "-o", "--output-file", metavar="FILE", help="a .jsonl, .csv, .avro or .parquet file in place of the topic"
    )

    sub = command(
        "override", "fix an attribute of an entity by hand, or list what was fixed", _kafka, _app, _overrides, _links
    )
    sub.add_argument("key", metavar="KEY", nargs="*", help="the value of each key field, or a record such as crm:C1")
    sub.add_argument(
        "--set", metavar="NAME=VALUE", type=_assignment, action="append", default=[], help="empty for null"
    )
    sub.add_argument("--clear", metavar="NAME", action="append", default=[], help="remove this attribute's override")
    sub.add_argument("--undo", metavar="NAME", action="append", default=[], help="go back to the one that it replaced")
    sub.add_argument("--reason", metavar="TEXT")
    sub.add_argument("--author", metavar="NAME", help="default: your user name")
    sub.add_argument("--list", action="store_true", help="those of the keys, or all")
    sub.add_argument("--json", action="store_true", help="list them as JSON Lines, which --overrides reads")

    sub = command(
        "link",
        "say which entity records belong to, where they share no key",
        _links,
        _kafka,
        _linked_app,
        _relinking,
        _json,
    )
    sub.add_argument("targets", metavar="FILE|RECORD", nargs="*", help="a file of links, or records such as crm:C1")
    sub.add_argument("--clusters", action="store_true", help="the file is a matcher's whole result; keys stay stable")
    sub.add_argument("--to", metavar="KEY", help="pin the records to this key")
    sub.add_argument("--clear", action="store_true", help="remove each record's pin, or if it has none its link")
    sub.add_argument("--undo", action="store_true", help="take each record's pin back to the one that it replaced")
    sub.add_argument("--list", action="store_true", help="those of the records, or all")
    sub.add_argument("--reason", metavar="TEXT")
    sub.add_argument("--author", metavar="NAME", help="default: your user name")
    sub.add_argument("--encoding", help="for text that is not Unicode, such as cp1252")

    sub = command(
        "match",
        "link the records whose values are equal, as [match] says",
        _reading,
        _links,
        _kafka,
        _linked_app,
        _relinking,
        _json,
    )
    sub.add_argument("files", metavar="FILE", nargs="*", help="without any, the deployment's current records are read")
    sub.add_argument("--every", metavar="DURATION", help="do it again and again, as in 10m")

    sub = command(
        "serve",
        "look entities up over HTTP, and review them on a page",
        _model,
        _kafka,
        _app,
        _overrides,
        _reading,
        _links,
        _logging,
    )
    sub.add_argument("files", metavar="FILE", nargs="*", help="the same as --data")
    sub.add_argument("--data", metavar="FILE", nargs="+", action="extend", default=[], help="serve files, not Kafka")
    sub.add_argument("--state-dir", metavar="DIR", help="default: parker-state")
    sub.add_argument("--port", type=int, default=8080, help="default: 8080; 0 for any free port")
    sub.add_argument("--host", default="127.0.0.1", help="any other address needs PARKER_TOKEN")
    sub.add_argument("--allow-host", metavar="NAME", action="append", default=[], help="a name that it is reached by")
    sub.add_argument("--user-header", metavar="NAME", help="take the author from this header of a sign-in proxy")
    sub.add_argument("--links-topic", metavar="TOPIC", help="default: APP.links")
    sub.add_argument("--open", action="store_true", help="open the page in a browser")

    sub = command(
        "doctor",
        "check that the daemon could run on this cluster",
        _kafka,
        _inputs,
        _partitions,
        _app,
        _further_topics,
        _json,
    )
    sub.add_argument("--output", metavar="TOPIC")

    sub = command("dead-letters", "list dead letters by reason, or send them again", _kafka, _inputs, _json)
    sub.add_argument("--app-id", metavar="ID")
    sub.add_argument("--reason", action="append", help="only those with this reason; may be repeated")
    sub.add_argument("--resend", action="store_true", help="send those that the spec now accepts to their input")
    sub.add_argument("-o", "--output-file", metavar="FILE", help="also save them whole, as an Avro file")
    return root


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise ArgumentTypeError("must be a whole number above zero")
    return int(text)


def _named_file(text: str) -> tuple[str, str]:
    name, _, path = text.partition("=")
    if not name.strip() or not path:
        raise ArgumentTypeError("must be a source's name and its file, as in billing=billing.csv")
    return name, path


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not name or not equals:
        raise ArgumentTypeError("must be an attribute and its value, as in city=Ghent")
    return name, value


def _overrides(sub: ArgumentParser) -> None:
    sub.add_argument("--overrides", metavar="FILE", help="a file of overrides, as JSON Lines")


def _app(sub: ArgumentParser) -> None:
    sub.add_argument("--app-id", metavar="ID", help="names the consumer group and the daemon's own topics")
    sub.add_argument("--overrides-topic", metavar="TOPIC", help="default: APP.overrides")


def _snapshots_topic(sub: ArgumentParser) -> None:
    sub.add_argument("--snapshots-topic", metavar="TOPIC", help="default: APP.snapshots")


def _links_topic(sub: ArgumentParser) -> None:
    sub.add_argument("--links-topic", metavar="TOPIC", help="default: APP.links")


def _further_topics(sub: ArgumentParser) -> None:
    _snapshots_topic(sub)
    _links_topic(sub)
    sub.add_argument("--members-topic", metavar="TOPIC", help="default: APP.members")


def _links(sub: ArgumentParser) -> None:
    sub.add_argument("--links", metavar="FILE", help="a file of links, for a spec with [links]")


def _linked_app(sub: ArgumentParser) -> None:
    sub.add_argument("--app-id", metavar="ID", help="the daemon's, which names the topic of links")
    _links_topic(sub)


def _relinking(sub: ArgumentParser) -> None:
    sub.add_argument("--dry-run", action="store_true", help="only count the merges, splits and moves")
    sub.add_argument("--force", action="store_true", help="even if the result is empty, or under half of the last")


def _json(sub: ArgumentParser) -> None:
    sub.add_argument("--json", action="store_true", help="print JSON, for programs")


def _model(sub: ArgumentParser) -> None:
    sub.add_argument("--model", metavar="MODEL", help="a file that `learn` wrote")


def _files(sub: ArgumentParser) -> None:
    kinds = "CSV, JSON, Avro, Parquet or xlsx; a folder or a pattern; - for stdin"
    # --source may stand in for them. With nargs="*", files after a flag would not be found.
    sub.add_argument("files", metavar="FILE", nargs="+", default=[], help=kinds).required = False


def _sources(group: Any) -> None:
    group.add_argument(
        "--source",
        dest="sources",
        metavar="NAME=FILE",
        type=_named_file,
        action="append",
        default=[],
        help="a file whose records are all from this source; may be repeated",
    )


def _reading(sub: ArgumentParser) -> None:
    group = sub.add_argument_group("reading files")
    _sources(group)
    group.add_argument("--encoding", help="for text that is not Unicode, such as cp1252")
    group.add_argument("--strict", action="store_true", help="fail if a row is refused or a value is unreadable")
    group.add_argument(
        "--problems", metavar="FILE", help="list every refused row and value read as null, as JSON Lines"
    )
    group.add_argument("--memory", type=_positive, default=1024, metavar="MB", help="spill to disk above this (1024)")


def _stored_or_data(sub: ArgumentParser) -> None:
    sub.add_argument("--data", metavar="FILE", action="append", default=[], help="read records here; may be repeated")
    sub.add_argument("--state-dir", metavar="DIR", action="append", default=[], help="or from a daemon's state")
    sub.add_argument(
        "--app-id", metavar="ID", help="if the state directory holds several, and the spec's own is not the one"
    )
    _reading(sub)
    _links(sub)


def _kafka(sub: ArgumentParser) -> None:
    sub.add_argument("--bootstrap-servers", metavar="HOSTS", help="default: 127.0.0.1:9092")
    sub.add_argument("--schema-registry", dest="schema_registry_url", metavar="URL")
    sub.add_argument(
        "--oauth", metavar="SOURCE", help="get tokens from aws-msk or MODULE:FUNCTION; or set PARKER_OAUTH"
    )


def _inputs(sub: ArgumentParser) -> None:
    sub.add_argument("--input", dest="topics", metavar="TOPIC", action="append", help="may be repeated")
    sub.add_argument("--format", choices=INPUT_FORMATS)
    sub.add_argument("--keyed", choices=PARTITIONERS, help="the input is partitioned by the entity's key")


def _partitions(sub: ArgumentParser) -> None:
    sub.add_argument("--partitions", type=_positive, metavar="N", help="for topics that it creates (12)")


def _daemon(sub: ArgumentParser) -> None:
    sub.add_argument("--output-format", choices=OUTPUT_FORMATS, help="default: avro for Avro input")
    _app(sub)
    _further_topics(sub)
    sub.add_argument("--state-dir", metavar="DIR", help="default: parker-state")
    sub.add_argument("--metrics-port", type=int, metavar="PORT", help="default: 9464 for run; 0 for any free port")
    sub.add_argument("--metrics-host", metavar="HOST", help="default: 127.0.0.1")
    _logging(sub)


def _logging(sub: ArgumentParser) -> None:
    sub.add_argument("--log-format", choices=("text", "json"), default="text")
    sub.add_argument("--log-level", choices=("debug", "info", "warning", "error"), default="info")
