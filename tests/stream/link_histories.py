"""Random histories of records and links, and a plain join that says what they come to. All is synthetic."""

import json

from parker_stream import Fuser, parse_spec
from tests.stream.histories import History
from tests.stream.trials import VERSIONED

UNLINKED = VERSIONED.replace('key = ["id"]', 'key = ["entity"]\nrecord_id = "id"')
LINKED = UNLINKED + "[links]\n"


class LinkedHistory(History):
    """A History with steps ("link", record id, is a pin, key or None). Its keys are those of other histories too."""

    def __init__(self, rng, source, entities):
        ids = [f"r{number}" for number in range(3)]
        super().__init__(rng, source, ids, length=16, versionless_deletions=False)
        rows = [step[1] for step in self.steps if step[0] == "row"]
        for row, version in zip(rows, rng.sample(range(len(rows)), len(rows))):
            row.update(version=version, entity=rng.choice([None, None, f"E{rng.randrange(entities)}"]))
        for _ in range(8):
            key = rng.choice([None, f"{source}:r0", *(f"E{rng.randrange(entities)}" for _ in range(3))])
            self.steps.insert(rng.randint(0, len(self.steps)), ("link", rng.choice(ids), rng.random() < 0.3, key))

    def links(self):
        last = {step[1:3]: step[3] for step in self.steps if step[0] == "link"}
        return [
            {"source": self.source, "record_id": name, "pinned": is_pin, "key": key}
            for (name, is_pin), key in last.items()
            if key
        ]


def link_message(source, record_id, is_pin, key):
    return json.dumps([source, record_id] + ["pin"] * is_pin), key and json.dumps({"key": key}).encode()


def joined(histories):
    """The entities by key and each record's key, by a join and the product's plain `fuse`."""
    rows, members = [], {}
    for history in histories:
        newest = {row["id"]: row for row in sorted(history.counting(), key=lambda row: row["version"])}
        keys = {each["record_id"]: each["key"] for each in sorted(history.links(), key=lambda each: each["pinned"])}
        for name, row in newest.items():
            if not row["gone"]:
                members[history.source, name] = keys.get(name) or row["entity"] or f"{history.source}:{name}"
                rows.append(row | {"entity": members[history.source, name]})
    entities = {each["entity"].encode(): each for each in Fuser(parse_spec(UNLINKED)).fuse(rows)}
    for (source, name), key in sorted(members.items(), key=lambda item: ":".join(item[0])):
        entities[key.encode()]["_repair"].setdefault("members", []).append(f"{source}:{name}")
    return entities, members
