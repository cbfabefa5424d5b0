"""One recording, and the library's own answer to it, which the service must match exactly."""

import json

import numpy as np

import sparsetap as st
from sparsetap_client.wire import Block, encode_binary
from tests.support.servers import PATIENCE
from tests.support.systems import fir_run

SPEC = {"kind": "fir", "taps": 32, "order": "randomized"}
ROWS = np.column_stack(fir_run(20_000))


def block(start, stop, seq=None, run=0):
    return Block(ROWS[start:stop], seq, run)


def frame(start, stop, seq=None, run=0):
    return encode_binary(block(start, stop, seq, run))


def numbered(start, stop, size):
    return [frame(at, min(at + size, stop), at) for at in range(start, stop, size)]


def feed(online, start, stop):
    online.update(ROWS[start:stop, 0], ROWS[start:stop, 1])
    return online


def expected(*spans, spec=SPEC):
    """The model of these spans of the recording, with a gap between each two."""
    online = st.create(spec)
    for count, span in enumerate(spans):
        if count:
            online.gap()
        feed(online, *span)
    return online.model().to_dict()


def predictions(stop):
    return st.create(SPEC).update(ROWS[:stop, 0], ROWS[:stop, 1])


def hear(socket):
    return json.loads(socket.recv(PATIENCE))


def await_samples(socket, count):
    while (stored := hear(socket)["samples"]) < count:
        pass
    return stored
