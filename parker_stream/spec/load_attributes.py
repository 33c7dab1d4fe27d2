"""The `[attributes]` table."""

import re
from dataclasses import replace
from datetime import UTC, date, datetime, tzinfo
from zoneinfo import ZoneInfo

from parker_stream import limits
from parker_stream.errors import SpecError, quote
from parker_stream.spec.tables import Table
from parker_stream.spec.values import domains
from parker_stream.spec.values.attributes import Attribute, CostSpec
from parker_stream.spec.values.domains import Code, Domain
from parker_stream.spec.values.intervals import Intervals
from parker_stream.spec.values.spelling import UnreadableError, fold, tidy
from parker_stream.spec.values.times import NUMBER_FORMATS, UNITS

MISSING_MODES = ("deduce", "fill", "keep")
_COMMON_KEYS = ("type", "values", "weight", "cost", "per_source", "missing", "nulls", "aliases")
_TYPE_KEYS = {
    "string": (),
    "boolean": (),
    "integer": ("min", "max", "decimal_mark"),
    "decimal": ("min", "max", "places", "decimal_mark"),
    "date": ("min", "max", "formats"),
    "datetime": ("min", "max", "formats", "unit", "timezone", "repeated_hour"),
}
_ALL_KEYS = (*_COMMON_KEYS, *sorted({key for keys in _TYPE_KEYS.values() for key in keys}))
_COST_KEYS = {
    "constant": (),
    "preference": ("order", "penalty"),
    "table": ("costs",),
    "distance": ("cap",),
    "edit_distance": ("cap",),
    "date_typo": ("penalty",),
}
_COST_FITS = {
    "distance": ("listed", "boolean", "integer", "decimal", "date", "datetime"),
    "edit_distance": ("listed", "string"),
    "date_typo": ("date", "datetime"),
}


def load_attributes(root: Table, repair: Table) -> list[Attribute]:
    """`repair` holds the defaults for `cost` and `missing`."""
    table = root.table("attributes")
    if not table.content:
        raise SpecError('attributes: there are none. Add one, as in [attributes] title = { type = "string" }.')
    if len(table.content) > limits.ATTRIBUTES:
        raise SpecError(f"attributes: more than the limit of {limits.ATTRIBUTES:,}. Split the spec.")
    return [_attribute(name, table.table(name, _ALL_KEYS), repair) for name in table.content]


def _attribute(name: str, table: Table, repair: Table) -> Attribute:
    domain = _domain(table)
    aliases = table.table("aliases")
    return Attribute(
        name=name,
        domain=domain,
        weight=table.integer("weight", 1, low=1),
        cost=_cost((table if "cost" in table else repair).table("cost"), name, domain),
        per_source=table.flag("per_source"),
        missing=table.choice("missing", MISSING_MODES, repair.choice("missing", MISSING_MODES, "deduce")),
        nulls=tuple(map(fold, table.texts("nulls"))) if "nulls" in table else None,
        aliases={fold(alias): _code(aliases, alias, raw, domain) for alias, raw in aliases.content.items()},
    )


def _code(table: Table, key: str, raw: object, domain: Domain) -> Code:
    try:
        return domain.code(raw.isoformat() if isinstance(raw, date) else raw)
    except UnreadableError as error:
        raise table.error(key, f"{quote(raw)} does not fit the attribute: {error}.") from None


def _domain(table: Table) -> Domain:
    kind = table.choice("type", _TYPE_KEYS, None)
    if kind is None and "values" not in table:
        raise SpecError(f'{table.path}: needs a type or values, as in {{ type = "string" }}.')
    allowed = _COMMON_KEYS + (() if kind is None or "values" in table else _TYPE_KEYS[kind])
    for key in table.content:
        if key not in allowed:
            subject = "listed values" if "values" in table else f"type {kind}"
            raise table.error(key, f"does not apply to {subject}. Remove it.")
    if "values" in table:
        return _listed(table, kind)
    domain = _unbounded(table, kind)
    low, high = domain.codes.low, domain.codes.high
    if "min" in table:
        low = _code(table, "min", table.content["min"], domain)
    if "max" in table:
        high = _code(table, "max", table.content["max"], domain)
    if low > high:
        raise table.error("min", "is above max, so no value is left. Swap them.")
    return replace(domain, codes=Intervals.between(low, high))


def _listed(table: Table, kind: str | None) -> Domain:
    values = [tidy(value) if isinstance(value, str) else value for value in table.required("values", list, "")]
    types = {type(value) for value in values}
    if types not in ({str}, {int}) or "" in values or len(values) > limits.LISTED_VALUES:
        raise table.error(
            "values", f"must list 1 to {limits.LISTED_VALUES:,} values, all non-empty text or all integers."
        )
    if types == {int} and not all(value in domains.LONGS for value in values):
        raise table.error("values", "must fit in 64 bits. Write them as text.")
    if kind not in (None, "string" if types == {str} else "integer"):
        raise table.error("type", "does not fit the listed values. Remove it.")
    if len(set(values)) < len(values):
        raise table.error("values", "lists a value twice. Remove one.")
    return domains.Listed.of(tuple(values))


def _unbounded(table: Table, kind: str | None) -> Domain:
    mark = table.choice("decimal_mark", (".", ","), None)
    if kind == "string":
        return domains.Text.among(set())
    if kind == "boolean":
        return domains.Boolean(Intervals.between(0, 1))
    if kind == "integer":
        return domains.Integer(domains.LONGS, mark)
    if kind == "decimal":
        return domains.FixedPoint(domains.LONGS, table.integer("places", 2, low=0, high=18), mark)
    if kind == "date":
        return domains.Date(domains.Date.ALL, _formats(table))
    unit = table.choice("unit", UNITS, "second")
    repeated_hour = table.choice("repeated_hour", ("earlier", "later"), None)
    return domains.DateTime(domains.DateTime.all_codes(unit), unit, _zone(table), _formats(table), repeated_hour)


def _formats(table: Table) -> tuple[str, ...]:
    sample = datetime(2001, 2, 3, 4, 5, 6, tzinfo=UTC)
    for form in table.texts("formats"):
        try:
            # %Z depends on the host's zone, and a form without a full date would invent one.
            fits = "%Z" not in form and datetime.strptime(sample.strftime(form), form).date() == sample.date()
        except (ValueError, re.error):
            fits = False
        if not fits and form not in NUMBER_FORMATS:
            raise table.error(
                "formats",
                f'{quote(form)} is no format of a whole date. Write one like "%d/%m/%Y %H:%M" '
                f"(%z for an offset), or one of {', '.join(NUMBER_FORMATS)}.",
            )
    return table.texts("formats")


def _zone(table: Table) -> tzinfo:
    name = table.name("timezone") or "UTC"
    try:
        if name == "localtime":  # the host's zone would make results differ between machines
            raise KeyError(name)
        return UTC if name == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise table.error("timezone", f'{quote(name)} is not known. Use a name like "Europe/Paris".') from None


def _cost(unchecked: Table, name: str, domain: Domain) -> CostSpec:
    kind = unchecked.choice("kind", _COST_KEYS, "constant")
    table = Table(unchecked.content, unchecked.path, ("kind", *_COST_KEYS[kind]))
    if domain.kind not in _COST_FITS.get(kind, (domain.kind,)):
        raise table.error(
            "kind",
            f"{kind} does not fit the {domain.kind} attribute {quote(name)}. "
            'Give that attribute another cost, as in cost = { kind = "constant" }.',
        )
    order: list[Code] = []
    if kind == "preference":
        order = [_code(table, "order", raw, domain) for raw in table.required("order", list, '["low", "high"]')]
        if len(set(order)) < len(order) or (domain.listed and len(order) != domain.codes.size):
            raise table.error("order", f"must name each value of {quote(name)} once, least preferred first.")
    pairs = []
    if kind == "table":
        table.required("costs", dict, "{ old = { new = 5 } }")
        rows = table.table("costs")
        for old in rows.content:
            row = rows.table(old)
            for new in row.content:
                pair = _code(rows, old, old, domain), _code(row, new, new, domain)
                cost = row.integer(new, 1, low=int(pair[0] != pair[1]))
                if pair[0] == pair[1] and cost:
                    raise row.error(new, "an unchanged value costs nothing. Remove this entry.")
                pairs.append((*pair, cost))
    cap = table.integer("cap", 0, low=1, high=2**62) or None
    return CostSpec(kind, tuple(order), tuple(pairs), table.integer("penalty", 10, low=1), cap)
