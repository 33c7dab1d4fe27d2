"""The `[match]` table: which equal values put records into one entity, and what keeps them apart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from parker_stream.errors import quote, suggest
from parker_stream.spec.tables import SpecTable
from parker_stream.spec.values.attributes import Attribute, Null
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.spelling import tidy

MATCH_KEYS = ("on", "one_per", "limits", "max_shared", "max_records", "blocked")


@dataclass(frozen=True)
class Matching:
    """What `[match]` says. Attributes go by position."""

    rules: tuple[tuple[int, ...], ...]  # strongest first; each has the attributes that must all be equal
    one_per: frozenset[str]
    limits: Mapping[int, int]  # the most distinct values in an entity
    max_shared: int
    max_records: int
    blocked: Mapping[int, frozenset[Code]]


def load_matching(root: SpecTable, attributes: Sequence[Attribute]) -> Matching | None:
    """Return the checked `[match]` table, or None if the spec has none."""
    if "match" not in root:
        return None
    table, positions = root.table("match", MATCH_KEYS), {each.name: at for at, each in enumerate(attributes)}
    rules = [[each] if isinstance(each, str) else each for each in table.required("on", list, '[["email"]]')]
    if not rules or not all(
        each and isinstance(each, list) and all(type(name) is str for name in each) for each in rules
    ):
        raise table.error("on", 'must list the attributes that must be equal, as in [["email"], ["name", "born"]].')
    for name in (name for rule in rules for name in rule):
        if name not in positions:
            raise table.error("on", f"{quote(name)} is not an attribute. {suggest(name, positions)}")
    limits, blocked = table.table("limits", positions), table.table("blocked", positions)
    return Matching(
        rules=tuple(tuple(positions[name] for name in rule) for rule in rules),
        one_per=frozenset(map(tidy, table.texts("one_per"))),
        limits={positions[name]: limits.integer(name, 1, low=1) for name in limits.content},
        max_shared=table.integer("max_shared", 10, low=2),
        max_records=table.integer("max_records", 50, low=2),
        blocked={positions[name]: _blocked(blocked, attributes[positions[name]]) for name in blocked.content},
    )


def _blocked(table: SpecTable, attribute: Attribute) -> frozenset[Code]:
    codes = set()
    for raw in table.required(attribute.name, list, ""):
        code = attribute.read(raw.isoformat() if hasattr(raw, "isoformat") else raw)
        if isinstance(code, Null) and code.is_violation:
            raise table.error(attribute.name, f"{quote(raw)} is {code.cause}, and so matches nothing anyway.")
        codes.add(code)
    return frozenset(codes)
