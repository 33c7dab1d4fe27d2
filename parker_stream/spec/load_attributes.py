"""The `[attributes]` table."""

from dataclasses import replace
from datetime import UTC, date, time, tzinfo
from fractions import Fraction
from typing import Any
from zoneinfo import ZoneInfo

from parker_stream import limits
from parker_stream.errors import SpecError, quote, suggest
from parker_stream.spec.preferences import load_preference
from parker_stream.spec.tables import SpecTable
from parker_stream.spec.time_formats import load_formats
from parker_stream.spec.values import domains
from parker_stream.spec.values.attributes import Attribute, CostSpec
from parker_stream.spec.values.domains import Code, Domain
from parker_stream.spec.values.intervals import Intervals
from parker_stream.spec.values.sets import COMBINATIONS, Sets
from parker_stream.spec.values.spelling import UnreadableError, as_text, fold, tidy
from parker_stream.spec.values.texts import IGNORABLE, compiled
from parker_stream.spec.values.times import UNITS

MISSING_MODES = ("deduce", "fill", "keep")
_COMMON_KEYS = (
    "type",
    "values",
    "weight",
    "cost",
    "per_source",
    "missing",
    "nulls",
    "aliases",
    "prefer",
    "priority",
    "clearable",
)
_SET_KEYS = ("type", "values", "weight", "nulls", "aliases", "combine", "separator")
_SPELLING_KEYS = (
    *("formats", "first_year", "timezone", "repeated_hour"),
    *("decimal_mark", "currency", "accounting", "round", "region", "separator"),
)
_LAST_YEAR_OF_STRPTIME = 2068
_TYPE_KEYS = {
    "string": ("ignore", "pattern"),
    "phone": ("region",),
    "set": ("combine", "separator"),
    "boolean": (),
    "integer": ("min", "max", "decimal_mark", "currency", "accounting"),
    "decimal": ("min", "max", "places", "decimal_mark", "currency", "accounting", "round"),
    "date": ("min", "max", "formats", "first_year"),
    "datetime": ("min", "max", "formats", "first_year", "unit", "timezone", "repeated_hour"),
    "time": ("min", "max", "formats", "unit"),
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
    "distance": ("listed", "boolean", "integer", "decimal", "date", "datetime", "time"),
    "edit_distance": ("listed", "string"),
    "date_typo": ("date", "datetime"),
}


def load_attributes(root: SpecTable, repair: SpecTable) -> list[Attribute]:
    """Return the checked attributes, in the spec's order. `repair` holds the defaults for `cost` and `missing`."""
    table = root.table("attributes")
    if not table.content:
        raise SpecError('attributes: there are none. Add one, as in [attributes] title = { type = "string" }.')
    if len(table.content) > limits.ATTRIBUTES:
        raise SpecError(f"attributes: more than the limit of {limits.ATTRIBUTES:,}. Split the spec.")
    return [_attribute(name, table.table(name, _ALL_KEYS), repair) for name in table.content]


def read_by_source(attribute: Attribute, declared: SpecTable, readings: SpecTable) -> Attribute:
    """Return an attribute as one source spells it. `declared` is its own table, and `readings` the source's `read`."""
    table = readings.table(attribute.name, ("scale", "aliases", "nulls", *_SPELLING_KEYS))
    domain, kind = attribute.domain, declared.content.get("type")
    fitting = _TYPE_KEYS[kind] if kind and not domain.listed else ()
    for key in table.content:
        if key not in ("aliases", "nulls", *fitting) and not (key == "scale" and "decimal_mark" in fitting):
            raise table.error(key, f"does not apply to {'listed values' if domain.listed else f'type {kind}'}.")
    # What an alias stands for is spelled as in the spec, not as by the source.
    return replace(_with_words(attribute, table), domain=replace(domain, **_spelling(table, kind)))


def _attribute(name: str, table: SpecTable, repair: SpecTable) -> Attribute:
    domain = _domain(table)
    prefer = load_preference(table, repair, domain)
    for key in ("cost", "per_source"):
        if prefer and table.content.get(key):
            raise table.error(key, "has no meaning beside prefer, which ranks and prices the values. Remove one.")
    has_own_cost = prefer or isinstance(domain, Sets)
    attribute = Attribute(
        name=name,
        domain=domain,
        weight=table.integer("weight", 1, low=1),
        cost=CostSpec() if has_own_cost else _cost((table if "cost" in table else repair).table("cost"), name, domain),
        per_source=table.flag("per_source"),
        missing=table.choice("missing", MISSING_MODES, repair.choice("missing", MISSING_MODES, "deduce")),
        prefer=prefer,
        clearable=_clearable(table),
    )
    if attribute.clearable and attribute.per_source:
        raise table.error("clearable", "does not apply beside per_source, where each record keeps its own null.")
    if attribute.clearable and attribute.cost.kind != "constant":
        raise table.error(
            "clearable", f"needs the constant cost or prefer: the {attribute.cost.kind} cost has no price for a null."
        )
    return _with_words(attribute, table)


def _clearable(table: SpecTable) -> bool | frozenset[str]:
    match table.content.get("clearable", False):
        case bool(for_all):
            return for_all
        case [*names] if names and all(type(name) is str and name.strip() for name in names):
            return frozenset(map(tidy, names))
    raise table.error("clearable", 'must be true, or list the sources whose null is a claim, as in ["crm"].')


def _with_words(attribute: Attribute, table: SpecTable) -> Attribute:
    """Return the attribute with the table's `nulls` and `aliases`, where it has them."""
    if "nulls" in table:
        attribute = replace(attribute, nulls=tuple(map(fold, table.texts("nulls"))))
    if "aliases" not in table:
        return attribute
    aliases = table.table("aliases")
    domain = attribute.domain.member if isinstance(attribute.domain, Sets) else attribute.domain
    codes = {fold(alias): _code(aliases, alias, raw, domain) for alias, raw in aliases.content.items()}
    spellings = {fold(alias): as_text(_plain(raw)) for alias, raw in aliases.content.items()}
    return replace(attribute, aliases=codes, alias_spellings=spellings)


def _plain(raw: object) -> object:
    return raw.isoformat() if isinstance(raw, date | time) else raw


def _code(table: SpecTable, key: str, raw: object, domain: Domain) -> Code:
    try:
        return domain.code(_plain(raw))
    except UnreadableError as error:
        raise table.error(key, f"{quote(raw)} does not fit the attribute: {error}.") from None


def _domain(table: SpecTable) -> Domain:
    kind = table.choice("type", _TYPE_KEYS, None)
    if kind is None and "values" not in table:
        raise SpecError(f'{table.path}: needs a type or values, as in {{ type = "string" }}.')
    allowed = _COMMON_KEYS + (() if kind is None or "values" in table else _TYPE_KEYS[kind])
    for key in table.content:
        if key not in (_SET_KEYS if kind == "set" else allowed):
            subject = "listed values" if "values" in table and kind != "set" else f"type {kind}"
            raise table.error(key, f"does not apply to {subject}. Remove it.")
    if kind == "set":
        member = _listed(table, None) if "values" in table else domains.ANY_TEXT
        combine = table.choice("combine", COMBINATIONS, "union")
        return Sets(Intervals.between(0, 0), member, combine, **_spelling(table, kind))
    if "values" in table:
        return _listed(table, kind)
    domain = replace(_unbounded(table, kind), **_spelling(table, kind))
    low, high = domain.codes.low, domain.codes.high
    if "min" in table:
        low = _code(table, "min", table.content["min"], domain)
    if "max" in table:
        high = _code(table, "max", table.content["max"], domain)
    if low > high:
        raise table.error("min", "is above max, so no value is left. Swap them.")
    if isinstance(domain, domains.Date | domains.DateTime) and domain.first_year is None:
        last_year = domain.moment(high).year
        if 100 <= last_year < _LAST_YEAR_OF_STRPTIME:
            domain = replace(domain, first_year=last_year - 99)
    return replace(domain, codes=Intervals.between(low, high))


def _listed(table: SpecTable, kind: str | None) -> Domain:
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


def _unbounded(table: SpecTable, kind: str | None) -> Domain:
    if kind == "string":
        return replace(domains.ANY_TEXT, ignore=_ignored(table), pattern=_pattern(table))
    if kind == "phone":
        _regions(table)
        return domains.Phone(domains.ANY_TEXT.codes)
    if kind == "boolean":
        return domains.TRUTH
    if kind == "integer":
        return domains.Integer(domains.LONGS)
    if kind == "decimal":
        return domains.FixedPoint(domains.LONGS, table.integer("places", 2, low=0, high=18))
    if kind == "date":
        return domains.Date(domains.Date.ALL)
    if kind == "time":
        unit = table.choice("unit", [unit for unit in UNITS if unit != "day"], "second")
        return domains.TimeOfDay(domains.TimeOfDay.all_codes(unit), unit)
    unit = table.choice("unit", UNITS, "second")
    return domains.DateTime(domains.DateTime.all_codes(unit), unit)


def _spelling(table: SpecTable, kind: str | None) -> dict[str, Any]:
    """Return the fields of a domain that the table's spelling keys set."""
    fields: dict[str, Any] = {
        "decimal_mark": table.choice("decimal_mark", (".", ","), None),
        "repeated_hour": table.choice("repeated_hour", ("earlier", "later"), None),
        "formats": load_formats(table, "formats", kind) if "formats" in table else None,
        "first_year": table.integer("first_year", 0, low=1, high=9_900) or None,
        "currencies": _currencies(table) if "currency" in table else None,
        "accounting": table.optional("accounting", bool),
        "rounding": _rounding(table),
        "zone": _zone(table) if "timezone" in table else None,
        "region": table.choice("region", _regions(table), None) if "region" in table else None,
        "factor": _factor(table) if "scale" in table else None,
        "separator": table.optional("separator", str),
    }
    if fields["separator"] == "":
        raise table.error("separator", "must not be empty.")
    return {name: value for name, value in fields.items() if value is not None}


def _currencies(table: SpecTable) -> tuple[str, ...]:
    currencies = tuple(map(tidy, table.texts("currency")))
    if not all(each and not any(map(str.isdigit, each)) and each.strip("+-.,()") for each in currencies):
        raise table.error("currency", 'must list the symbols or codes that amounts may have, as in ["$", "USD"].')
    return currencies


def _rounding(table: SpecTable) -> str | None:
    if isinstance(stated := table.content.get("round"), bool):
        return "half_up" if stated else None
    return table.choice("round", domains.ROUNDINGS, None)


def _factor(table: SpecTable) -> Fraction:
    scale = table.content["scale"]
    if type(scale) not in (int, float) or not 1e-18 <= abs(scale) <= 1e18:
        raise table.error("scale", "must be a number between 1e-18 and 1e18 in size, as in 0.01 for cents.")
    return Fraction(repr(scale))


def _ignored(table: SpecTable) -> frozenset[str]:
    for name in table.texts("ignore"):
        if name not in IGNORABLE:
            raise table.error("ignore", f"{quote(name)} is not known. {suggest(name, IGNORABLE)}")
    return frozenset(table.texts("ignore"))


def _pattern(table: SpecTable) -> str | None:
    pattern = table.name("pattern")
    try:
        return pattern if pattern and compiled(pattern) else None
    except UnreadableError as error:
        problem = (
            f"cannot be used: {quote(str(error), 100)}. Patterns have RE2's syntax, which never looks around or back."
        )
        raise table.error("pattern", problem) from None


def _regions(table: SpecTable) -> list[str]:
    try:
        import phonenumbers
    except ImportError:
        raise table.error("type", "phone needs an extra. Install parker-stream[phone].") from None
    return sorted(phonenumbers.SUPPORTED_REGIONS)


def _zone(table: SpecTable) -> tzinfo:
    name = table.name("timezone") or "UTC"
    try:
        if name == "localtime":  # the host's zone would make results differ between machines
            raise KeyError(name)
        return UTC if name == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise table.error("timezone", f'{quote(name)} is not known. Use a name like "Europe/Paris".') from None


def _cost(unchecked: SpecTable, name: str, domain: Domain) -> CostSpec:
    kind = unchecked.choice("kind", _COST_KEYS, "constant")
    table = SpecTable(unchecked.content, unchecked.path, ("kind", *_COST_KEYS[kind]))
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
