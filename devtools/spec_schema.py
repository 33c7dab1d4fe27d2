"""The spec's JSON Schema, for editors. `tests/spec/test_schema.py` holds its keys, choices and bounds to the loader's.

It describes each key on its own. Which keys go together, and whether a rule can be read, is left to `check`.
"""

from parker_stream.spec.load_attributes import MISSING_MODES
from parker_stream.spec.preferences import CRITERIA
from parker_stream.spec.spec import DETAILS, SELECTIONS
from parker_stream.spec.stream_settings import INPUT_FORMATS, OUTPUT_FORMATS, PARTITIONERS, TOPIC_ROLES
from parker_stream.spec.values.damage import KEY_TYPES
from parker_stream.spec.values.domains import ROUNDINGS
from parker_stream.spec.values.sets import COMBINATIONS
from parker_stream.spec.values.texts import IGNORABLE
from parker_stream.spec.values.times import UNITS

TEXT = {"type": "string"}


def text(description):
    return {"description": description} | TEXT


def flag(description):
    return {"description": description, "type": "boolean"}


def integer(description, low, high=10**9):
    return {"description": description, "type": "integer", "minimum": low, "maximum": high}


def choice(description, choices):
    return {"description": description, "enum": list(choices)}


def either(description, *forms):
    return {"description": description, "anyOf": list(forms)}


def list_of(item):
    return {"type": "array", "items": item}


def texts(description, choices=()):
    """One text, or a list of them."""
    item = {"enum": list(choices)} if choices else TEXT
    return either(description, item, list_of(item))


def duration(description):
    return text(f'{description} A duration, such as "100ms", "15m" or "30d".') | {
        "pattern": r"^\d{1,9}(\.\d+)? ?(ms|s|m|h|d)$"
    }


def table(description, /, required=(), **keys):
    content = {"description": description, "type": "object", "properties": keys, "additionalProperties": False}
    return content | ({"required": list(required)} if required else {})


def named(description, each):
    """A table whose keys the user chooses."""
    return {"description": description, "type": "object", "additionalProperties": each}


def client_settings(description):
    return named(description, {"type": ["string", "number", "boolean", "object"]})


FIELDS = named(
    "The input's names for the spec's fields.", texts("A field's name or dotted path. Of several, the first is used.")
)
DELETED_WHEN = either(
    'Which values of the `deleted` field mark a deletion: "true", "time" for any time, or a list.',
    {"enum": [True, "true", "time"]},
    list_of({"type": ["string", "integer"]}),
)
FILES = table(
    "Where a file's records are, if not plainly below one header.",
    columns=texts('The names of the columns of a table without a header. Write "" for one that is not needed.'),
    skip_rows=integer("Rows to skip below the header, or from the start of a table without one.", 0, 10_000),
    records=text("The dotted path to the list of records in a JSON object."),
)
COST = table(
    "What changing one value to another costs.",
    kind=choice("The cost function.", ("constant", "preference", "table", "distance", "edit_distance", "date_typo")),
    order={"description": "For `preference`: the values, least preferred first.", "type": "array"},
    penalty=integer("For `preference` and `date_typo`: what an unlikely change costs. The default is 10.", 1),
    costs=named("For `table`: by old value.", named("By new value.", integer("The cost of this change.", 0))),
    cap=integer("For `distance` and `edit_distance`: the most that one change costs.", 1, 2**62),
)
PREFERENCE = {
    "prefer": texts("The criteria that rank the given values, each in turn.", CRITERIA),
    "priority": texts('The sources, best first, for `prefer = ["priority"]`.'),
}
SPELLING = {
    "nulls": texts("The spellings of null, in place of the usual ones."),
    "aliases": named("Other spellings, each with the value that it stands for.", {}),
    "formats": texts('How dates or times are written, as in "%d/%m/%Y" or "epoch_seconds".'),
    "first_year": integer("The first of the hundred years that a year of two digits can mean.", 1, 9_900),
    "timezone": text('The zone of times without an offset, as in "Europe/Paris". The default is UTC.'),
    "repeated_hour": choice("Which time is meant in the hour that repeats when clocks go back.", ("earlier", "later")),
    "decimal_mark": choice("The mark before a number's decimals.", (".", ",")),
    "currency": texts("The symbols or codes that amounts may have."),
    "accounting": flag("Whether parentheses and a trailing minus make a number negative."),
    "round": choice(
        "How to round a decimal with too many places, which is else unreadable.", (*ROUNDINGS, True, False)
    ),
    "region": text('The country of phone numbers without a country code, as in "BE".'),
    "separator": text("What separates a set's members in a text."),
}
ATTRIBUTE = table(
    "A field to be fused. It needs `type` or `values`.",
    type=choice("Its type.", ("string", "phone", "set", "boolean", "integer", "decimal", "date", "datetime", "time")),
    values=either("The values that it may take, in the order of `<`.", list_of(TEXT), list_of({"type": "integer"})),
    min={"description": "Its least value."},
    max={"description": "Its greatest value."},
    places=integer("A decimal's number of places. The default is 2.", 0, 18),
    unit=choice("The unit of a time. Finer parts are cut off. The default is the second.", UNITS),
    ignore=texts("The differences that do not make two texts different values.", IGNORABLE),
    pattern=text("A regular expression, in RE2's syntax, that a text must match."),
    combine=choice("Whether a set has the members that any record gives, or those that most do.", COMBINATIONS),
    weight=integer("Multiplies the cost of changing it. The default is 1.", 1),
    cost=COST,
    per_source=flag("Whether it has one value for each record, not one for the entity."),
    missing=choice("What to publish if no record gives it.", MISSING_MODES),
    clearable=either(
        "Whose null claims that there is no value: all sources', or these.",
        {"type": "boolean"},
        list_of(TEXT) | {"minItems": 1},
    ),
    **PREFERENCE,
    **SPELLING,
)
ENTITY = table(
    "The fields that identify and order records.",
    required=["key"],
    name=text("What an entity is called. The default topics are named after it."),
    key=texts("The fields that identify an entity."),
    source=text("The field that says who gave the record."),
    record_id=text("The field that tells one source's records apart."),
    version=text("The field that orders a record's updates: an integer or a time."),
    deleted=text("The field that shows that the record is a deletion."),
    event_time=text("The field that gives the record's age, for expiry and for `newest`."),
    key_type=either(
        "How to read a key that may be damaged or binary.",
        {"enum": list(KEY_TYPES)},
        named("By identifying field.", choice("How to read this field.", KEY_TYPES)),
    ),
    deleted_when=DELETED_WHEN,
    version_formats=texts("How the version is written, if it is a time."),
    event_time_formats=texts("How the event time is written."),
)
GROUP = table(
    "Attributes whose values are picked together, from one record.",
    required=["attributes"],
    attributes=texts("Its two or more members."),
    weight=integer("Multiplies the cost of changing it. The default is 1.", 1),
    **PREFERENCE,
)
EXPECTATION = either(
    "A rule that an entity may break, at a price.",
    TEXT,
    table(
        "The rule with its price.",
        required=["rule"],
        rule=text("The rule."),
        cost=integer("What breaking it costs. With 0 it only reports.", 0),
    ),
)
REPAIR = table(
    "How the result is chosen.",
    reliability=integer("How much less a record counts for its nulls and failed rules. 0 is a plain vote.", 0, 16),
    selection=choice("How to choose among equally cheap repairs.", SELECTIONS),
    seed=integer("The seed of the selections `sample` and `random`.", -(2**63), 2**63 - 1),
    missing=choice("What to publish for an attribute that no record gives.", MISSING_MODES),
    cost=COST,
    priority=PREFERENCE["priority"],
    bad_value=choice("Whether an unreadable value counts as null, or refuses its record.", ("null", "reject")),
    budget=integer("The most steps of a search, for one entity and one set of linked rules.", 1, 10**12),
    overrides=flag("Whether people may fix values by hand."),
)
SOURCE = table(
    "How much one source counts, and how it names and spells things.",
    weight=integer("Multiplies the cost of changing its values.", 1),
    attributes=named("Weights for single attributes.", integer("The weight for this attribute.", 1)),
    pinned=flag("Whether its values beat all others together."),
    snapshots=flag("Whether it may send all that it holds, so that missing rows are removed."),
    retired=flag("Whether its records count for nothing. They stay stored."),
    fields=FIELDS,
    read=named(
        "Its own spellings, by attribute.",
        table(
            "How it spells this attribute.",
            scale={"description": "The factor that turns its numbers into the spec's, as in 0.01.", "type": "number"},
            **SPELLING,
        ),
    ),
    deleted_when=DELETED_WHEN,
    files=FILES,
)
OUTPUT = table(
    "What is published.",
    detail=choice("How much `_repair` says. The default is the summary.", DETAILS),
    margin=flag("Adds how much dearer the cheapest different entity is."),
    lineage=flag("Adds the sources of each value."),
    confidence=flag("Adds a confidence for each value."),
    reasons=flag("Adds why each value won."),
    flatten=flag("Makes plain columns of `_repair`."),
    sets_as_text=flag("Publishes each set as a JSON array in a string."),
)
MATCH = table(
    "Which equal values put records into one entity. It needs [links].",
    required=["on"],
    on={"description": "The rules, strongest first.", "minItems": 1}
    | list_of(texts("The attributes that must all be equal.")),
    one_per=texts("The sources of which an entity has at most one record."),
    limits=named("By attribute.", integer("The most distinct values in an entity.", 1)),
    max_shared=integer("A value in more records than this matches nothing. The default is 10.", 2),
    max_records=integer("The most records in an entity. The default is 50.", 2),
    blocked=named("By attribute, the values that match nothing.", {"type": "array"}),
)
INPUT = table(
    "A topic to read.",
    topic=text("The topic's name."),
    format=choice("The format of its messages.", INPUT_FORMATS),
    keyed=choice("The partitioner, if the topic is already partitioned by the entity's key.", PARTITIONERS),
    source=text("A fixed source for all its records."),
    fields=FIELDS,
    schema=text("A file with its Avro schema."),
    envelope=choice("What its records are wrapped in.", ("debezium",)),
)
STREAM = table(
    "The daemon's settings. Text may hold ${VAR} or ${VAR:-default}.",
    bootstrap_servers=text("The brokers to start from."),
    app_id=text("Names the consumer group and the daemon's own topics."),
    input={"description": "The topics to read."} | list_of(INPUT),
    output=text("The topic of fused entities."),
    dead_letters=text("The topic of refused messages."),
    overrides=text("The topic of overrides."),
    snapshots=text("The topic on which snapshots are announced."),
    links=text("The topic of links."),
    members=text("The topic that gives each record's entity."),
    output_format=choice("The format of the entities.", OUTPUT_FORMATS),
    output_key_format=choice("The format of their message keys.", ("text", "avro", "connect")),
    state_dir=text("The folder for the local store."),
    instance_id=text("A stable name, so that a restart moves no partitions."),
    partitions=integer("The partitions of the topics that the daemon creates.", 1, 10_000),
    replication_factor=integer("The replicas of the topics that the daemon creates.", 1, 100),
    commit_interval=duration("The longest that a batch lasts."),
    batch_records=integer("The most messages in a batch.", 1, 1_000_000),
    max_class_size=integer("The most records of one key. Further ones are dead-lettered.", 1),
    max_dead_letter_percent=integer("The share of refused messages above which the daemon stops.", 0, 100),
    expire_after=duration("The age at which a record is removed."),
    erase_within=duration("The time within which deleted data is gone from all topics and files."),
    rollout_grace=duration("How long processes may run under different specs."),
    keep_removed=duration("How long an attribute that the spec no longer has stays stored."),
    standby=flag("Whether to follow other processes' partitions too, for a quick takeover."),
    metrics_host=text("The address that metrics and health checks listen on."),
    metrics_port=integer("The port that metrics and health checks listen on.", 0, 65_535),
    kafka=client_settings("librdkafka settings for all clients."),
    consumer=client_settings("librdkafka settings for consumers."),
    producer=client_settings("librdkafka settings for producers."),
    schema_registry=client_settings("Schema Registry's `url`, and further settings for its client."),
    topics=table(
        "Kafka's settings for the topics that the daemon creates.",
        **{role: client_settings(f"For these topics: {role.replace('_', ' ')}.") for role in TOPIC_ROLES},
    ),
)
SCHEMA = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "parker-stream spec"} | table(
    "What to fuse, and by which rules.",
    required=["entity", "attributes"],
    entity=ENTITY,
    fields=FIELDS,
    attributes=named("The fields to be fused, by name.", ATTRIBUTE),
    groups=named("Groups of attributes, by name.", GROUP),
    forbid=named("What must never be true of an entity, by name.", text("A rule.")),
    require=named("What must always be true of an entity, by name.", text("A rule.")),
    expect=named("What should usually be true of an entity, by name.", EXPECTATION),
    repair=REPAIR,
    sources=named("The sources, by name.", SOURCE),
    output=OUTPUT,
    files=FILES,
    links=table(
        "Lets records without a shared key be linked into entities.",
        unlinked=choice("Whether a record with no link and no key is an entity, or is held back.", ("alone", "wait")),
    ),
    match=MATCH,
    review=table("The review page.", title=texts("The attributes that a list shows beside each key.")),
    stream=STREAM,
)
