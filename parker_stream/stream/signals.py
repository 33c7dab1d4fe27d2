"""Errors that the loop handles itself, named for the response that they need."""


class RewindError(Exception):
    """A transaction failed, or its fate is unknown. Take every partition up again from Kafka."""


class RebuildError(Exception):
    """The local store is corrupt. Wipe it and restore from the changelog."""


class RetryError(Exception):
    """The cluster or the registry did not answer. Nothing was changed; try again shortly."""


class RejoinError(Exception):
    """The consumer is beyond use. Join the group again with a new one."""
