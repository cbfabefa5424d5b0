"""Recognising an MQTT message that the broker sends again, even if its samples are not numbered.

A broker repeats what it has not seen acknowledged, with the same packet id and a flag. So a stream journals
a fingerprint of each message with its samples, and drops a flagged message whose fingerprint it has.
"""

from hashlib import blake2b

SIZE = 8
KEPT = 1024
"""For each stream: more than the service lets a broker leave unacknowledged."""


def fingerprint_of(packet: int, topic: str, payload: bytes) -> bytes:
    return blake2b(payload, digest_size=SIZE, key=f"{packet} {topic}".encode()[:64]).digest()


class RedeliveryFilter:
    def __init__(self) -> None:
        self._stored = bytearray()
        self.pending = bytearray()
        """Of messages that are admitted and not stored yet."""

    def __contains__(self, fingerprint: bytes) -> bool:
        return fingerprint in self._stored or fingerprint in self.pending

    def settle(self, stored: str) -> None:
        """A record that holds these fingerprints, in hexadecimal, is in the store."""
        self._stored += bytes.fromhex(stored)
        del self._stored[: -SIZE * KEPT], self.pending[: len(stored) // 2]
