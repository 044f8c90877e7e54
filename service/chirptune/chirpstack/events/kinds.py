"""The kinds of event, and how a topic tells them."""

from enum import Enum, auto


class Kind(Enum):
    UPLINK = auto()
    JOIN = auto()
    LOG = auto()
    """v4's `log` and v3's `error`, which report a repeated uplink among much else."""
    OTHER = auto()


_BY_LAST_LEVEL = {
    "up": Kind.UPLINK,
    "rx": Kind.UPLINK,
    "join": Kind.JOIN,
    "log": Kind.LOG,
    "error": Kind.LOG,
    **dict.fromkeys(("status", "ack", "txack", "location", "integration"), Kind.OTHER),
    **dict.fromkeys(("down", "tx"), Kind.OTHER),
}


def kind_of_topic(topic: str) -> Kind | None:
    """None where the topic follows a template of the operator's own."""
    # Gateways have `event/up` topics too.
    if "gateway/" in topic and "device/" not in topic:
        return Kind.OTHER
    return _BY_LAST_LEVEL.get(topic.rpartition("/")[2])
