import asyncio

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sparsetap_client import AsyncClient, Client, NotFound, Refused
from sparsetap_client.wire import OUTPUTS_HEADER, WireError, decode_outputs
from tests.service.helpers import ROWS, SPEC, predictions

U, Y = ROWS.T


def test_the_client_gets_predictions_by_request_by_socket_and_as_a_reader(service, stream_id):
    with Client(service.url) as client:
        assert client.create(stream_id, SPEC, stale_after=90)["stale_after"] == 90
        assert client.configure(stream_id, stale_after=None)["stale_after"] == 60
        assert_array_equal(client.predict(stream_id, U[:200], Y[:200]).residual, Y[:200] - predictions(200))
        assert next(client.outputs(stream_id, first=0)).cursor == (0, 200)
        client.reset(stream_id)
        with client.predictor(stream_id) as live:
            parts = [live.update(U[0], Y[0]), live.update(U[1:500], Y[1:500])]
            with pytest.raises(ValueError, match="1 input"):
                live.update(ROWS[:5])
            soft = live.update(U[500:510])
            client.pause(stream_id)
            with pytest.raises(Refused, match="paused"):
                live.update(U[510:520])
        assert_array_equal(np.concatenate([part.predicted for part in parts]), predictions(500))
        assert (np.isfinite(soft.predicted).sum(), np.isnan(soft.residual).sum()) == (10, 10)
        assert client.recent_outputs(stream_id, 10)["predicted"] == soft.predicted.tolist()
        with pytest.raises(NotFound):
            client.predict("absent", 1.0)
        with pytest.raises(NotFound):
            next(client.outputs("absent"))


def test_so_does_the_asyncio_client(service, stream_id):
    async def run():
        async with AsyncClient(service.url) as client:
            await client.create(stream_id, SPEC)
            async with client.predictor(stream_id) as live:
                parts = await asyncio.gather(*(live.update(*rows.T) for rows in np.split(ROWS[:600], 3)))
            assert (await client.predict(stream_id, U[600])).first == 600
            async for read in client.outputs(stream_id, first=100):
                return np.concatenate([part.predicted for part in parts]), read

    served, read = asyncio.run(run())
    assert_array_equal(served, predictions(600))
    assert_array_equal(read.predicted[:500], served[100:])


def test_a_block_whose_answer_was_lost_is_learnt_once_and_still_answered(service, stream_id):
    service.create(stream_id, SPEC)
    with Client(service.url) as client, client.predictor(stream_id) as live:
        live.update(U[:100], Y[:100])
        link, receive = live._link, live._link.message

        def lose(timeout):
            receive(timeout)
            link.close()
            return receive(timeout)

        link.message = lose
        assert_array_equal(live.update(U[100:400], Y[100:400]).predicted, predictions(400)[100:])
    assert [service.status(stream_id)[count] for count in ("samples", "duplicates")] == [400, 300]


def test_the_binary_layout_of_outputs_is_as_documented():
    message = b"SO\x01\x08\x02\x00\x07\x00" + np.array([12, 3, 99], "<i8").tobytes()
    outputs = decode_outputs(message + np.array([1, 2, 3, np.nan], "<f8").tobytes())
    assert (outputs.run, outputs.first, outputs.missed, outputs.samples) == (7, 12, 3, 99)
    assert_array_equal([outputs.predicted, outputs.residual], [[1, 3], [2, np.nan]])
    assert len(message) == OUTPUTS_HEADER.size
    for damaged in (b"SO\x02" + message[3:], message[:-1], message + bytes(8), b"[]", b'{"samples": 1}'):
        with pytest.raises(WireError):
            decode_outputs(damaged)
