"""Small specs written inline."""

from parker_stream import Fuser, parse_spec


def spec_of(attributes, rest="", entity="", key=("id",)):
    return parse_spec(f"[entity]\nkey = {list(key)}\n{entity}\n[attributes]\n{attributes}\n{rest}")


def fuse_one(spec, *records, model=None, **options):
    """The entity of records that need not repeat their key."""
    [entity] = Fuser(spec, model, **options).fuse({"id": "k"} | record for record in records)
    return entity


def column(name, *values):
    return [{name: value} for value in values]
