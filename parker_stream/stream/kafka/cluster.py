"""What the daemon asks of the cluster besides reading and writing. Calls block for seconds at most."""

import json
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic, OffsetSpec

from parker_stream.errors import StopError, quote
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka import describe_group
from parker_stream.stream.kafka.clients import Client, cause
from parker_stream.stream.kafka.logins import Logins
from parker_stream.stream.kafka.settings import common_config
from parker_stream.stream.signals import RetryError

T = TypeVar("T")
Place = tuple[str, int]
"""A topic and one of its partitions."""

EARLIEST, LATEST = -2, -1
_TIMEOUT = 8
_REFUSALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.INVALID_REPLICATION_FACTOR,
    KafkaError.TOPIC_EXCEPTION,
)
_REFUSED_SETTINGS = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST)


class SettingsRefusedError(StopError):
    """The cluster does not allow a topic's settings, though it may allow others."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause} Give settings that it allows in [stream.topics], or have its operators do this.")
        self.cause = cause


class Topic(NamedTuple):
    """A topic's id, which changes if it is re-created, and its number of partitions."""

    id: str
    partitions: int


def places_of(topics: Mapping[str, Topic]) -> list[Place]:
    return [(name, number) for name, topic in topics.items() for number in range(topic.partitions)]


class Cluster:
    """Asks Kafka's admin API about topics, offsets and groups, and creates and alters topics.

    Calls block, and come from the loop and from background threads. They raise RetryError when the cluster does not
    answer, and StopError when it refuses.
    """

    def __init__(self, settings: StreamSettings) -> None:
        self.logins = Logins()
        self._settings = settings
        self._errors: list[KafkaError] = []
        self._config = common_config(settings) | {"error_cb": self._remember, "log_level": 0}
        self._admin = Client(AdminClient, self._config)
        self._replaced: deque[AdminClient] = deque(maxlen=4)  # another thread may still wait on one

    def require_reachable(self) -> None:
        """Wait a few seconds for a broker to answer, and raise StopError if none does or the login is refused."""
        deadline = time.monotonic() + _TIMEOUT
        while True:
            try:
                self._admin.current.list_topics(timeout=1)
            except KafkaException:
                self._admin.current.poll(0)
            else:
                return
            refused = [error for error in self._errors if error.code() == KafkaError._AUTHENTICATION]
            if refused or time.monotonic() > deadline:
                detail = (refused or self._errors)[-1].str() if self._errors else "no answer"
                advice = (
                    "the SASL user name, password and mechanism" if refused else "the address, TLS and SASL settings"
                )
                servers = quote(self._settings.bootstrap_servers, 200)
                verb = "refused our authentication" if refused else "cannot be reached"
                raise StopError(f"Kafka at {servers} {verb}: {detail}. Check {advice}.")

    def topics(self, names: Collection[str]) -> dict[str, Topic]:
        """Return those of the named topics that exist."""
        return {name: Topic(str(each.topic_id), len(each.partitions)) for name, each in self._described(names).items()}

    def allowed_on_topic(self, name: str) -> set[str]:
        """Return the operations that we may do on the topic, named as in ACLs.

        The set is empty if the topic does not exist, or the cluster does not say.
        """
        described = self._described([name], with_operations=True).get(name)
        return _as_in_acls(each.name for each in (described and described.authorized_operations) or ())

    def allowed_on_group(self, group: str) -> set[str]:
        return _as_in_acls(self._group(group).get("operations", ()))

    def _described(self, names: Collection[str], with_operations: bool = False) -> dict[str, Any]:
        futures = self._admin.current.describe_topics(
            TopicCollection(list(names)), request_timeout=_TIMEOUT, include_authorized_operations=with_operations
        )
        absent = KafkaError.UNKNOWN_TOPIC_OR_PART
        found = {name: self._result(future, f"describe the topic {name}", absent) for name, future in futures.items()}
        return {name: each for name, each in found.items() if each}

    def create(self, name: str, partitions: int, config: Mapping[str, object], only_check: bool = False) -> None:
        """Create a topic, unless it exists. With `only_check`, only ask whether the cluster would allow it."""
        texts = {key: str(value) for key, value in config.items()}
        topic = NewTopic(name, partitions, self._settings.replication_factor, config=texts)
        future = self._admin.current.create_topics([topic], request_timeout=2 * _TIMEOUT, validate_only=only_check)[
            name
        ]
        self._result(future, f"create the topic {name}", KafkaError.TOPIC_ALREADY_EXISTS)

    def config(self, name: str) -> dict[str, str]:
        [future] = self._admin.current.describe_configs(
            [ConfigResource("topic", name)], request_timeout=_TIMEOUT
        ).values()
        entries = self._result(future, f"read the settings of {name}")
        return {key: entry.value for key, entry in entries.items() if entry.value is not None}

    def alter(self, name: str, config: Mapping[str, object], only_check: bool = False) -> None:
        """Set these settings on a topic. With `only_check`, only ask whether the cluster would allow it."""
        entries = [
            ConfigEntry(key, str(value), incremental_operation=AlterConfigOpType.SET) for key, value in config.items()
        ]
        [future] = self._admin.current.incremental_alter_configs(
            [ConfigResource("topic", name, incremental_configs=entries)],
            request_timeout=_TIMEOUT,
            validate_only=only_check,
        ).values()
        self._result(future, f"set {','.join(f'{key}={value}' for key, value in config.items())} on {name}")

    def offsets(self, places: Collection[Place], at: int, committed_only: bool = False) -> dict[Place, int]:
        """Return each partition's offset at `at`, which is EARLIEST, LATEST or a time in milliseconds.

        A time after the end gives -1. With `committed_only`, the end is the one that a `read_committed` reader sees.
        """
        if not places:
            return {}
        spec = {EARLIEST: OffsetSpec.earliest(), LATEST: OffsetSpec.latest()}.get(at) or OffsetSpec.for_timestamp(at)
        level = IsolationLevel.READ_COMMITTED if committed_only else IsolationLevel.READ_UNCOMMITTED
        asked = {TopicPartition(*place): spec for place in places}
        futures = self._admin.current.list_offsets(asked, isolation_level=level, request_timeout=_TIMEOUT)
        found = {
            (each.topic, each.partition): self._result(done, f"read {each.topic}").offset
            for each, done in futures.items()
        }
        # A request that a dying broker leaves unanswered comes back as -1 too, with no error.
        if min(found.values()) < 0:
            if at in (EARLIEST, LATEST):
                raise RetryError("Kafka did not say where its partitions end")
            self.offsets(places, LATEST)
        return found

    def members(self, group: str) -> list[str]:
        """Return the instance id of each member of a consumer group."""
        return list(self._group(group).get("members", ()))

    def owned(self, group: str) -> set[Place] | None:
        """Return the partitions that have an owner, or None while the group is rebalancing."""
        described = self._group(group)
        return {(topic, number) for topic, number in described["owned"]} if described.get("stable") else None

    def _group(self, group: str) -> dict[str, Any]:
        """Return what `describe_group` gives, or nothing if there is no such group."""
        listing = self._admin.current.list_consumer_groups(request_timeout=_TIMEOUT)
        if all(each.group_id != group for each in self._result(listing, "list the consumer groups").valid):
            return {}
        config, action = common_config(self._settings), f"describe the group {group}"
        source = config.pop("oauth_cb", None)
        try:
            token = source and source(config.get("sasl.oauthbearer.config"))
            request = json.dumps({"config": config, "token": token, "group": group, "timeout": _TIMEOUT}).encode()
            program = [sys.executable, "-P", describe_group.__file__]
            done = subprocess.run(program, input=request, capture_output=True, timeout=3 * _TIMEOUT, check=True)
        except Exception as error:  # a user's token source may raise anything
            raise RetryError(f"Kafka could not {action} ({type(error).__name__})") from None
        described: dict[str, Any] = json.loads(done.stdout)
        if "error" in described and described["error"][0] != KafkaError.GROUP_ID_NOT_FOUND:
            raise _failure(KafkaError(*described["error"]), action)
        return described

    def delete_before(self, offsets: Mapping[Place, int]) -> None:
        """Delete each partition's messages before its offset."""
        asked = [TopicPartition(*place, offset) for place, offset in offsets.items()]
        for at, future in self._admin.current.delete_records(asked, request_timeout=_TIMEOUT).items():
            self._result(future, f"delete old records of {at.topic}")

    def _result(self, future: Future[Any], action: str, harmless: int | None = None) -> Any:
        """Wait for an admin request, and return its result, or None if it fails with the `harmless` code."""
        asked_at = time.monotonic()
        try:
            result = future.result()
        except KafkaException as exception:
            error = cause(exception)
        else:
            self._admin.answered()
            return result
        if error.code() == harmless:
            return None
        self._admin.current.poll(0)  # for the errors that may say why
        if error.code() == KafkaError._TIMED_OUT and self._admin.is_lost(asked_at):
            self._replaced.append(self._admin.current)
            self._admin.replace()
        raise _failure(error, action)

    def _remember(self, error: KafkaError) -> None:
        self.logins.note(error)
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._errors = [*self._errors[-10:], error]


def _as_in_acls(operations: Iterable[str]) -> set[str]:
    return {each.title().replace("_", "") for each in operations}


def _failure(error: KafkaError, action: str) -> Exception:
    if error.code() in _REFUSED_SETTINGS:
        return SettingsRefusedError(f"Kafka refused to {action}: {error.str().rstrip('.')}.")
    if error.code() in _REFUSALS:
        return StopError(f"Kafka refused to {action}: {error.str()} Check the ACLs and the topic settings.")
    return RetryError(f"Kafka could not {action}: {error.str()}")


def patiently(call: Callable[[], T], seconds: float = 30) -> T:
    """Return the call's result, repeating it on RetryError for up to `seconds`, and then raising StopError.

    It is for start-up, when there is nothing else to do: a new topic or coordinator takes a moment.
    """
    deadline = time.monotonic() + seconds
    while True:
        try:
            return call()
        except RetryError as error:
            if time.monotonic() > deadline:
                raise StopError(f"{error}. Check that it is running, then try again.") from None
            time.sleep(0.1)
