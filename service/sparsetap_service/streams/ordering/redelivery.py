"""Recognising an MQTT message that the broker sends again, even if its samples are not numbered.

A broker repeats what it has not seen acknowledged, with the same packet id and a flag. So a stream journals
a fingerprint of each message with its samples, and drops a flagged message whose fingerprint it has.

A packet id is free again once it is acknowledged, and a payload such as `ON` recurs. So a fingerprint counts
only until the broker is known to have the acknowledgement. The connection gives messages serial numbers, and
says up to which of them that is `confirmed`.
"""

from array import array
from bisect import bisect_right
from hashlib import blake2b

SIZE = 8
KEPT = 32_768
"""The most for one stream: half of all packet ids, and more than a connection leaves unconfirmed."""


def fingerprint_of(packet: int, topic: str, payload: bytes) -> bytes:
    return blake2b(payload, digest_size=SIZE, key=f"{packet} {topic}".encode()[:64]).digest()


class RedeliveryFilter:
    def __init__(self) -> None:
        self.stored = bytearray()
        self._serials = array("q")
        """One for each stored fingerprint, rising."""
        self.pending = bytearray()
        """Of messages that are admitted and not stored yet."""

    def awaits_confirmation(self, fingerprint: bytes, confirmed: int) -> bool:
        at = self.stored.rfind(fingerprint)
        return (at >= 0 and self._serials[at // SIZE] > confirmed) or fingerprint in self.pending

    def settle(self, receipts: str, serial: int, confirmed: int) -> None:
        """A record that holds these fingerprints, in hexadecimal, is in the store."""
        if not receipts:
            return
        added = bytes.fromhex(receipts)
        self.stored += added
        self._serials.extend([serial] * (len(added) // SIZE))
        void = max(bisect_right(self._serials, confirmed), len(self._serials) - KEPT)
        del self.stored[: void * SIZE], self._serials[:void], self.pending[: len(added)]
