"""`match` and `link --clusters`, as functions with typed results."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from parker_stream.errors import SpecError
from parker_stream.formats.links import OPTIONAL_COLUMNS, link_rows, links_of, links_spec, require_links
from parker_stream.library.arguments import OnRefused, Records, require_spec
from parker_stream.library.reading import ArgumentReader
from parker_stream.linking.matching import Matcher, RuleResult
from parker_stream.linking.stable_keys import Members, effect_of, groups_of, relink
from parker_stream.records.links import Links
from parker_stream.records.reader import RecordReader
from parker_stream.spec.spec import Spec


@dataclass(frozen=True)
class Linked:
    """New links, and what they do to the entities of the earlier ones. Pass `links` to a Fuser, and to the next run."""

    links: list[dict[str, Any]]  # all of them, as the rows of a links file
    merges: int
    splits: int
    moves: int
    rules: list[RuleResult] = field(default_factory=list)  # what each rule of `[match]` did


def match(
    spec: Spec, records: Records, *, links: Records = (), source: str | None = None, on_refused: OnRefused | None = None
) -> Linked:
    """Group the records whose values are equal, as `[match]` says.

    The groups keep the keys that they have in `links`.
    """
    require_spec(spec)
    if not spec.matching:
        raise SpecError('match: the spec does not say what must be equal. Add [match] with on = [["email"]], say.')
    named = ArgumentReader(RecordReader(spec)).classes(records, source, on_refused)
    matcher = Matcher(spec.matching, spec.attribute_names)
    matcher.add(record for _, (record,) in named)
    own_keys = {name: record.own_key for name, (record,) in named if record.own_key}
    return _relinked(spec, matcher.groups(), read_links(spec, links), own_keys, matcher.results)


def link_clusters(spec: Spec, clusters: Records, *, links: Records = ()) -> Linked:
    """Turn a matcher's whole result, such as Splink's, into links.

    The groups keep the keys that they have in `links`.
    """
    require_spec(spec)
    require_links(spec)
    return _relinked(spec, groups_of(read_links(spec, clusters, "clusters")), read_links(spec, links), {}, [])


def read_links(spec: Spec, rows: Records, name: str = "links") -> Links:
    """Read links that are shaped like the rows of a links file. Raises InputError for a bad one."""
    if isinstance(rows, tuple | list) and not rows:
        return Links()
    require_links(spec)
    table = links_spec(spec)
    return links_of(table, name, ArgumentReader(RecordReader(table), optional=OPTIONAL_COLUMNS).records(rows))


def _relinked(
    spec: Spec, groups: Sequence[Sequence[bytes]], links: Links, members: Members, rules: list[RuleResult]
) -> Linked:
    changes = relink(groups, links, members, spec.retired_sources)
    effect = effect_of(changes, links, members)
    links.update(changes)
    return Linked(list(link_rows(links)), *effect, rules)
