"""Random histories of a source with snapshots, and what they must come to. The records are synthetic."""

from parker_stream import parse_spec
from parker_stream.stream.kafka.cluster import Cluster
from parker_stream.stream.kafka.settings import stream_settings
from parker_stream.stream.tools.announcer import Announcer
from tests.stream.trials import trial_record


def with_snapshots(spec, *sources):
    return spec + "".join(f"[sources.{name}]\nsnapshots = true\n" for name in sources)


class History:
    """One source's steps: ("row", record, snapshot or None), ("start", snapshot) and ("end", snapshot).

    Snapshots overlap, and some never end. Versions go back as often as forward.
    """

    def __init__(self, rng, source, keys, length=30, versionless_deletions=True):
        self.source, self.steps = source, []
        unsent = {}  # the rows of each snapshot that is under way

        def row(key, may_delete):
            gone = may_delete and rng.random() < 0.3
            version = None if gone and versionless_deletions and rng.random() < 0.4 else rng.randrange(4)
            return trial_record(key, source, start=rng.randrange(3), version=version, gone=gone)

        for number in range(length):
            choice, snapshot = rng.random(), rng.choice([*unsent, None])
            if choice < 0.12:
                unsent[number] = [row(key, False) for key in keys if rng.random() < 0.7]
                self.steps.append(("start", number))
            elif snapshot is None or choice < 0.3:
                self.steps.append(("row", row(rng.choice(keys), True), None))
            elif choice < 0.34:
                del unsent[snapshot]  # its loader is killed
            elif unsent[snapshot]:
                self.steps += [("row", unsent[snapshot].pop(), snapshot) for _ in unsent[snapshot][:2]]
            else:
                del unsent[snapshot]
                self.steps.append(("end", snapshot))

    def counting(self, steps=None):
        """The rows of the last snapshot that ended, and all that followed its start but the rows of earlier ones."""
        done = self.steps[:steps]
        last = max((step[1] for step in done if step[0] == "end"), default=-1)
        since = done[done.index(("start", last)) :] if last >= 0 else done
        return [step[1] for step in since if step[0] == "row" and (step[2] is None or step[2] >= last)]


def interleaved(rng, histories):
    """Every step with its source. The histories take turns at random, and each keeps its own order."""
    turns = [history.source for history in histories for _ in history.steps]
    rng.shuffle(turns)
    steps = {each.source: iter(each.steps) for each in histories}
    return [(source, next(steps[source])) for source in turns]


class Loaders:
    """Announces the histories' snapshots on a real broker, any number of them at once."""

    def __init__(self, pipeline, spec):
        settings = stream_settings(parse_spec(spec), {"app_id": pipeline.app_id, "bootstrap_servers": pipeline.address})
        self._announcer, self._inputs, self._under_way = Announcer(settings, Cluster(settings)), [pipeline.input], {}

    def start(self, source, snapshot):
        loader = self._announcer.snapshot(source, self._inputs, 0)
        self._under_way[source, snapshot] = loader, loader.__enter__()

    def end(self, source, snapshot):
        self._under_way[source, snapshot][0].__exit__(None, None, None)

    def headers(self, source, snapshot):
        return [] if snapshot is None else [self._under_way[source, snapshot][1]]
