"""Random histories of a source with snapshots, and what they must come to. The records are synthetic."""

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
