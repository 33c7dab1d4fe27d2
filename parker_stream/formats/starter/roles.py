"""Which columns are the key, the source, the record id and the version.

Records with the same key, source and record id replace each other, so a wrong choice discards rows.
Each choice is therefore tried on the sample, and whatever it still discards is counted in a warning.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

from parker_stream.formats.starter import signs
from parker_stream.formats.starter.agreement import Agreement, agreement
from parker_stream.formats.starter.quoting import listing, toml_string
from parker_stream.formats.starter.sample import Column, FileSample
from parker_stream.spec.values.spelling import TEXT_NULLS, UnreadableError
from parker_stream.spec.values.times import read_moment

_MOST_KEY_PARTS_TRIED = 8
_FEW_REPLACED = 0.1  # of the rows
_CONVINCING = 0.15  # an agreement's score
_REPEATS_TO_SCORE, _REPEATS_TO_DOUBT_AN_ID = 3, 12
_MOST_RIVALS = 12


@dataclass
class Roles:
    """The columns chosen as key, source, record id and version, with warnings about the choice."""

    key: list[Column]
    source: Column | None = None
    record_id: Column | None = None
    version: Column | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def columns(self) -> list[Column]:
        return [*self.key, *(each for each in (self.source, self.record_id, self.version) if each)]


def choose_roles(sample: FileSample) -> Roles | None:
    """Choose the columns for each role, or return None if none could be a key. One is always left for an attribute."""
    candidates = [
        each for each in sample.columns if each.counts and not (each.holds_sets or signs.is_measurement(each))
    ]
    if not candidates:
        return None
    if sample.is_change_log:
        roles = _roles_in_change_log(candidates, sample)
    elif cluster := signs.cluster_column(candidates):
        roles = _roles_in_clusters(cluster, candidates, sample)
    else:
        roles = _convincing_roles(candidates, sample)
    _count_losses(roles, sample)
    return roles


def _roles_in_change_log(candidates: list[Column], sample: FileSample) -> Roles:
    """Choose the roles for a table's change events.

    A row's changes must replace each other, so its primary key is the record id. That usually comes first.
    """
    cluster = signs.cluster_column(candidates)
    primary = max(
        candidates,
        key=lambda each: (
            not _keyless_rows([each]),
            each is not cluster and not signs.is_named_source(each),
            signs.words(each) == ["id"],
            signs.is_named_id(each),
        ),
    )
    roles = Roles([cluster if cluster and len(sample.columns) > 2 else primary], record_id=primary)
    for column in _unused(candidates, roles, sample):
        # A deletion may hold only the primary key, so a source is named only where it seems to be part of that.
        if signs.is_named_source(column) and _distinct([primary, column]) > _distinct([primary]):
            roles.source = column
            break
    return roles


def _roles_in_clusters(cluster: Column, candidates: list[Column], sample: FileSample) -> Roles:
    """Choose the roles for the output of record linkage, where each row is a record and none should replace another."""
    roles = Roles([cluster])
    roles.source = _likely_source(_unused(candidates, roles, sample))
    for column in _record_ids(_unused(candidates, roles, sample)):
        needed = _replaced(roles.key, roles.source) > 0
        if (needed or signs.is_named_record(column)) and not _replaced(roles.key, roles.source, column):
            roles.record_id = column
            break
    if _replaced(roles.key, roles.source, roles.record_id):
        _decline_source(roles)
    return roles


def _convincing_roles(candidates: list[Column], sample: FileSample) -> Roles:
    """Take the likeliest key by its name and its repeats, unless its rows disagree and another's do not."""
    likely = _roles_in_records(_likely_key(candidates, sample), candidates, sample)
    found = _agreement_under(likely, sample)
    is_named = any(map(signs.is_named_id, likely.key))
    if found.repeats < (_REPEATS_TO_DOUBT_AN_ID if is_named else _REPEATS_TO_SCORE):
        return likely
    rivals = [each for each in candidates if each not in likely.key and _may_be_rival_key(each)]
    rivals.sort(key=lambda each: not signs.is_named_id(each))
    for rival in rivals[:_MOST_RIVALS]:
        if signs.is_named_id(rival) or (found.score < _CONVINCING and not is_named):
            # Under a second part of the key, there may be no rows left to compare.
            score, repeats = _agreement_under(Roles([rival], likely.source), sample)
            if repeats >= _REPEATS_TO_SCORE and score >= max(2 * _CONVINCING, 2 * found.score):
                roles = _roles_in_records(rival, candidates, sample)
                roles.warnings.append(
                    f"{toml_string(rival.name)} is taken as the key, since its rows agree far better than those of "
                    f"{listing(each.name for each in likely.key)}. If an entity needs both, list both."
                )
                return roles
    return likely if found.score >= _CONVINCING else _without_convincing_key(likely, candidates, sample)


def _may_be_rival_key(column: Column) -> bool:
    is_full = _keyless_rows([column]) <= 0.05 * len(column.texts)
    return is_full and len(column.counts) > 1 and not (signs.is_named_source(column) or signs.is_named_version(column))


def _agreement_under(roles: Roles, sample: FileSample) -> Agreement:
    others = [each for each in sample.columns if each not in roles.columns and not signs.is_named_record(each)]
    return agreement(roles.key, others)


def _without_convincing_key(likely: Roles, candidates: list[Column], sample: FileSample) -> Roles:
    """Fall back on a column that no two rows share, if one fits, so that unrelated rows are not fused.

    Warn either way.
    """
    doubt = (
        f"No column is a convincing key: rows that share {listing(each.name for each in likely.key)} hardly agree on "
        "the other columns"
    )
    unique = [each for each in candidates if len(each.counts) == len(each.texts) and not signs.may_be_measurement(each)]
    if unique and not any(map(signs.is_named_id, likely.key)):
        key = max(unique, key=signs.is_named_id)
        roles = _roles_in_records(key, candidates, sample)
        roles.warnings.append(f"{doubt}. {toml_string(key.name)} is taken, so each row is an entity of its own.")
        return roles
    likely.warnings.append(f"{doubt}, so they may describe different things. Choose the key yourself, or add one.")
    return likely


def _roles_in_records(key: Column, candidates: list[Column], sample: FileSample) -> Roles:
    roles = Roles([key])
    source = roles.source = _likely_source(_unused(candidates, roles, sample))
    if source is None:
        return roles
    for column in _unused(candidates, roles, sample):
        if _is_leading_day(column, roles.key[0], sample):
            roles.key.insert(0, column)
            break
    roles.key = sorted([*roles.key, *_missing_key_parts(candidates, roles, source, sample)], key=sample.columns.index)
    roles.version = next(filter(signs.is_version, _unused(candidates, roles, sample)), None)
    if replaced := _replaced(roles.key, source):
        for column in _record_ids(_unused(candidates, roles, sample)):
            left = _replaced(roles.key, source, column)
            if not left or (left < replaced and signs.is_named_record(column)):
                roles.record_id = column
                break
    many = _replaced(roles.key, source, roles.record_id) > _FEW_REPLACED * len(source.texts)
    if many and not roles.version and not signs.is_named_source(source):
        _decline_source(roles)
    return roles


def _unused(candidates: list[Column], roles: Roles, sample: FileSample) -> list[Column]:
    """Return the columns that could take one more role, or an empty list if that would leave no attribute."""
    taken = set(roles.columns)
    return [each for each in candidates if each not in taken] if len(sample.columns) > len(taken) + 1 else []


def _likely_key(candidates: list[Column], sample: FileSample) -> Column:
    """Return the likeliest key: a full column whose values repeat, but not too much. Of equals, the first is taken."""
    rows = len(candidates[0].texts)

    def merit(column: Column) -> int:
        distinct = len(column.counts)
        points = 0
        if _keyless_rows([column]) <= 0.05 * rows:
            points += 4
        if signs.is_named_id(column):
            points += 2
        if 1 < distinct < column.counts.total():
            points += 3
        if distinct**2 >= rows:
            points += 1
        if signs.may_be_measurement(column) and column is not sample.columns[0]:
            points -= 4
        elif signs.may_be_measurement(column) and not signs.is_serial(column):
            points -= 2
        if signs.is_named_version(column):
            points -= 4
        return points

    key = max(candidates, key=lambda column: merit(column) - (4 if signs.may_be_source(column) else 0))
    for column in candidates:
        # A source describes many entities. A "provider" whose rows are all about the same one is that entity.
        doubtful = signs.may_be_source(column) and not signs.is_named_source(column)
        if doubtful and merit(column) >= merit(key) and _mostly_determines(column, key):
            return column
    return key


def _mostly_determines(column: Column, other: Column) -> bool:
    """Tell whether rows that repeat a value of the column mostly repeat the other's too."""
    commonest: dict[str, int] = {}
    for (text, _), count in Counter(zip(column.texts, other.texts)).items():
        commonest[text] = max(count, commonest.get(text, 0))
    repeats = len(column.texts) - len(commonest)
    return len(other.counts) > 1 and sum(commonest.values()) - len(commonest) > 0.6 * repeats


def _likely_source(columns: list[Column]) -> Column | None:
    named = [each for each in columns if signs.may_be_source(each) and not signs.is_named_version(each)]
    # Of `source_id` and `source`, the first may be the record's id in its source.
    return min(named, key=lambda each: (not signs.is_named_source(each), signs.is_named_id(each)), default=None)


def _is_leading_day(column: Column, key: Column, sample: FileSample) -> bool:
    """Tell whether a column before the key holds a few dates, and so belongs in the key.

    A file sorted by day shows few days in its sample, though the day is part of the key.
    """
    leads = sample.columns.index(column) < sample.columns.index(key)
    if not leads or not all(column.texts) or 100 * len(column.counts) > len(column.texts):
        return False
    try:
        return not signs.is_named_version(column) and all(read_moment(text) for text in column.counts)
    except UnreadableError:
        return False


def _missing_key_parts(candidates: list[Column], roles: Roles, source: Column, sample: FileSample) -> Sequence[Column]:
    """Return up to two more columns for the key, which tell apart one source's rows for the same key.

    Such rows may be about different things, such as years. Other sources then have rows for the same things, which they
    would not for a record id.
    """
    replaced = _replaced(roles.key, source)
    if not replaced:
        return ()
    parts = []
    for column in _unused(candidates, roles, sample):
        if signs.is_named_record(column) or signs.is_named_version(column) or signs.may_be_measurement(column):
            continue
        leads = sample.columns.index(column) < sample.columns.index(source)
        if (leads or signs.is_named_id(column) or signs.is_named_dimension(column)) and not _keyless_rows([column]):
            parts.append(column)
    parts.sort(key=lambda each: not (signs.is_named_id(each) or signs.is_named_dimension(each)))
    spare = len(sample.columns) - len(roles.columns) - 1
    for size in range(1, min(2, spare) + 1):
        for chosen in combinations(parts[:_MOST_KEY_PARTS_TRIED], size):
            key = [*roles.key, *chosen]
            if 5 * _replaced(key, source) <= replaced and _distinct(key) < _distinct([*key, source]):
                return chosen
    return ()


def _record_ids(columns: list[Column]) -> list[Column]:
    """Return the full columns that are named as ids, likeliest first.

    Any other would be missed among the attributes.
    """
    named = [each for each in columns if (signs.is_named_record(each) or signs.is_named_id(each)) and all(each.texts)]
    return sorted(named, key=lambda each: not signs.is_named_record(each))


def _decline_source(roles: Roles) -> None:
    assert roles.source
    roles.warnings.append(
        f"{toml_string(roles.source.name)} is not taken as the source: {_replaced(roles.key, roles.source):,} of "
        f"the sample's {len(roles.source.texts):,} rows would be replaced by others with the same key and source. "
        "If it is the source, name it with a record_id or a version."
    )
    roles.source = roles.record_id = None


def _count_losses(roles: Roles, sample: FileSample) -> None:
    of_all = f"of the sample's {len(roles.key[0].texts):,} rows"
    if keyless := _keyless_rows(roles.key):
        names = listing(column.name for column in roles.key)
        roles.warnings.append(f"{keyless:,} {of_all} will be refused, as their key ({names}) is empty or null.")
    if replaced := _replaced(roles.key, roles.source, roles.record_id):
        if sample.is_change_log:
            cause = "later changes to the same row. Check that record_id is the table's whole primary key."
        elif roles.version:
            cause = f"others of the same source and key, as the highest {toml_string(roles.version.name)} wins."
        else:
            cause = "later rows of the same source and key. To keep them, set a record_id, or remove source."
        roles.warnings.append(f"{replaced:,} {of_all} will be replaced by {cause}")


def _replaced(key: Sequence[Column], source: Column | None, record_id: Column | None = None) -> int:
    """Count the rows that others would replace. One with neither a source nor a record id always stays."""
    identity = [each for each in (source, record_id) if each]
    rows = [
        row
        for row in zip(*(each.texts for each in (*key, *identity)))
        if any(row[len(key) :]) and _is_key(row[: len(key)])
    ]
    return len(rows) - len(set(rows))


def _keyless_rows(key: Sequence[Column]) -> int:
    return sum(not _is_key(parts) for parts in zip(*(each.texts for each in key)))


def _is_key(parts: Sequence[str]) -> bool:
    return all(parts) and TEXT_NULLS.isdisjoint(parts)


def _distinct(columns: Sequence[Column]) -> int:
    return len(set(zip(*(each.texts for each in columns))))
