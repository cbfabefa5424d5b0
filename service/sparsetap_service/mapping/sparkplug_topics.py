"""Sparkplug B's topics: spBv1.0/GROUP/KIND/NODE, and /DEVICE after that for a device."""

from typing import NamedTuple

NAMESPACE = "spBv1.0"
EVENTS = ("BIRTH", "DATA", "DEATH")
_KINDS = {4: [f"N{event}" for event in EVENTS], 5: [f"D{event}" for event in EVENTS]}


class Address(NamedTuple):
    group: str
    event: str
    node: str
    device: str | None = None

    def topic(self, event: str) -> str:
        kind, device = ("N", "") if self.device is None else ("D", f"/{self.device}")
        return f"{NAMESPACE}/{self.group}/{kind}{event}/{self.node}{device}"

    @property
    def of_node(self) -> "Address":
        return self._replace(device=None)

    def filters(self) -> set[str]:
        """All that the node sends, since it numbers its own messages and those of all its devices together."""
        return {self._replace(device=device).topic(event) for device in (None, "+") for event in EVENTS}


def address_of(topic: str) -> Address | None:
    levels = topic.split("/") if topic.startswith(f"{NAMESPACE}/") else []
    if len(levels) not in _KINDS or levels[2] not in _KINDS[len(levels)]:
        return None
    return Address(levels[1], levels[2][1:], *levels[3:])


def parse(topic: str) -> Address:
    if address := address_of(topic):
        return address
    raise ValueError(
        f"a Sparkplug topic looks like {NAMESPACE}/GROUP/DDATA/NODE/DEVICE or {NAMESPACE}/GROUP/NDATA/NODE"
    )


def device_filter(topic: str) -> str | None:
    """The wildcard filter that brings this topic, if it is a device's."""
    address = address_of(topic)
    return (
        address._replace(device="+").topic(address.event) if address and address.device is not None else None
    )
