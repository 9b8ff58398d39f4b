"""What Kafka's error codes mean for a worker: stop, recover the partition, or try again."""

from aiokafka import TopicPartition, errors

from shiftwatch import ShiftwatchError

_FORBIDDEN: dict[type, str] = {
    errors.TopicAuthorizationFailedError: "the topic",
    errors.GroupAuthorizationFailedError: "the consumer group",
    errors.TransactionalIdAuthorizationFailed: "the transactional id",
}
_OFFER = "See what a broker must offer in docs/guides/operations.md."
# Trying again cannot mend these.
_REMEDIES = {
    12: "Raise the brokers' offset.metadata.max.bytes to its default, 4096.",
    17: "Correct the topic's name.",
    21: _OFFER,
    31: "Grant this user IdempotentWrite on the cluster, which brokers before Kafka 2.8 ask for.",
    32: "Correct this machine's clock, or the topic's limits on message.timestamp.",
    35: _OFFER,
    42: _OFFER,
    43: "Set the topic's message.format.version to 0.11 or later.",
    44: "The broker's log names the policy.",
    76: "Choose another `kafka.compression`.",
    87: "If the topic is compacted or checks schemas, see its settings in docs/guides/security.md.",
}
_FENCED = "another worker took it, or its transaction expired"
_FORGOTTEN = "the broker has lost what the worker wrote before"
# After these, a producer cannot go on.
_LOSSES = {45: _FORGOTTEN, 47: _FENCED, 48: _FENCED, 49: _FENCED, 59: _FORGOTTEN, 90: _FENCED}
_LOSSES[120] = "the broker has asked for the transaction to be aborted"
_TOO_LARGE = (errors.MessageSizeTooLargeError.errno, errors.RecordListTooLargeError.errno)
_HINTS = {
    3: "the topic does not exist",
    15: "with fewer than three brokers, see transaction.state.log.replication.factor",
    19: "fewer replicas are in sync than min.insync.replicas asks for",
    20: "fewer replicas are in sync than min.insync.replicas asks for",
    56: "the broker's disk has failed",
}
_LATER_NAMES = {
    74: "FENCED_LEADER_EPOCH",
    75: "UNKNOWN_LEADER_EPOCH",
    76: "UNSUPPORTED_COMPRESSION_TYPE",
    78: "OFFSET_NOT_AVAILABLE",
    87: "INVALID_RECORD",
}


class Hindered(errors.KafkaError):
    """A failure that may pass. A brief one is worth another try at once, at the same broker."""

    retriable = True

    def __init__(self, cause: str, *, is_brief: bool = False) -> None:
        super().__init__(cause)
        self.is_brief = is_brief


class MustRecover(errors.KafkaError):
    """A task cannot go on as it is, but can be recovered. Its argument is the cause."""


class TooLarge(Exception):
    """Kafka refused a batch for `topic` because of its size."""

    def __init__(self, topic: str) -> None:
        self.topic = topic


def check(code: int, subject: TopicPartition | str) -> None:
    """Raises what `code` calls for. `subject` is a partition, or a group's or producer's name."""
    if not code:
        return
    kind = errors.for_code(code)
    name, place = (subject,) * 2 if isinstance(subject, str) else (subject.topic, describe(subject))
    if kind in _FORBIDDEN:
        raise _forbidden(_FORBIDDEN[kind], name)
    if code in _TOO_LARGE:
        raise TooLarge(name)
    if code in _LOSSES:
        raise MustRecover(_LOSSES[code])
    word = kind.message if kind.errno == code else _LATER_NAMES.get(code, f"error {code}")
    if code in _REMEDIES:
        raise ShiftwatchError(f"Kafka refuses a request for {place}: {word}. {_REMEDIES[code]}")
    hint = f": {_HINTS[code]}" if code in _HINTS else ""
    is_brief = kind is errors.ConcurrentTransactions
    raise Hindered(f"Kafka answers {word} for {place}{hint}", is_brief=is_brief)


def passing_cause(error: errors.KafkaError) -> str:
    """The cause of a failure that may pass. Any other is raised."""
    if isinstance(error, MustRecover):
        raise error
    if isinstance(error, errors.IncompatibleBrokerVersion):
        raise ShiftwatchError(
            f"Kafka lacks a request that a worker needs ({cause_of(error)}). {_OFFER}"
        ) from None
    if refusal := explain_forbidden(error):
        raise refusal from None
    return cause_of(error)


def explain_forbidden(error: BaseException) -> ShiftwatchError | None:
    """The message for an error that comes from Kafka's ACLs, if it does."""
    cause: BaseException | None = error
    while cause is not None:
        if what := _FORBIDDEN.get(type(cause)):
            names = (min(each) if isinstance(each, set) else str(each) for each in cause.args)
            return _forbidden(what, *names)
        cause = cause.__cause__
    return None


def cause_of(error: Exception) -> str:
    """An error in words, for the middle of a sentence."""
    if isinstance(error, errors.BrokerResponseError) and error.errno in _HINTS:
        return f"Kafka answers {error.message}: {_HINTS[error.errno]}"
    return str(next(iter(error.args), type(error).__name__)).rstrip(".")


def describe(partition: TopicPartition) -> str:
    """A partition, as messages name it."""
    return f"partition {partition.partition} of {partition.topic}"


def _forbidden(*what: str) -> ShiftwatchError:
    return ShiftwatchError(
        f"Kafka does not let this user use {' '.join(what)}."
        " Grant the ACLs that docs/guides/security.md lists."
    )
