"""Calls between instances run once, whatever happens to their messages."""

import asyncio

import pytest

from sparsetap_service.cluster import calls
from sparsetap_service.errors import Conflict, Unavailable
from sparsetap_service.settings import Settings
from sparsetap_service.store.jetstream.layout import provision
from tests.cluster.stores import in_loop, jetstream
from tests.support.servers import PATIENCE, eventually


async def ends(bus, handle):
    """A post with an answerer on the subject "here", and a caller."""
    post = calls.Post(bus, await provision(bus, Settings(nats_name=bus.name)))
    await calls.Answerer(post, handle).listen(f"{bus.name}.here")
    return calls.Caller(post)


async def always():
    return True


async def never():
    return False


@in_loop
async def test_a_write_runs_once_though_its_answer_is_lost_and_its_request_comes_again(
    one_node, cluster_name
):
    ran, requests = [], []

    async def handle(method, arguments):
        ran.append(method)
        return arguments

    async with jetstream(one_node.url, cluster_name) as reopen:
        client, caller = reopen.bus.client, await ends(reopen.bus, handle)
        honest = client.request

        async def lossy(subject, data, seconds):
            requests.append(data)
            return await honest(subject if len(requests) > 2 else "nobody", data, seconds)

        async def twice(subject, data, seconds):
            await honest(subject, data, seconds)
            return await lossy(subject, data, seconds)

        client.request = twice
        assert await caller.call(f"{cluster_name}.here", "first", [1, b"2"], True, always) == [1, b"2"]
        client.request = honest
        await caller.call(f"{cluster_name}.here", "second", [], True, always)
        await asyncio.sleep(calls.HOLD_SECONDS)
        await caller.call(f"{cluster_name}.here", "third", [], True, always)
        await client.publish(f"{cluster_name}.here", requests[0], "nobody")
        await caller.call(f"{cluster_name}.here", "fourth", [], True, always)
    assert (ran, len(requests)) == (["first", "second", "third", "fourth"], 3)


@in_loop
async def test_refusals_and_doubt_are_told_apart(one_node, cluster_name):
    async def handle(method, arguments):
        raise Conflict(*arguments)

    async with jetstream(one_node.url, cluster_name) as reopen:
        caller = await ends(reopen.bus, handle)
        with pytest.raises(Conflict, match="paused"):
            await caller.call(f"{cluster_name}.here", "any", ["paused"], True, never)
        with pytest.raises(calls.Moved):
            await caller.call(f"{cluster_name}.nobody", "any", [], True, never)
        await reopen.bus.client.subscribe(f"{cluster_name}.frozen")
        with pytest.raises(calls.Moved):
            await caller.call(f"{cluster_name}.frozen", "read", [], False, never)
        with pytest.raises(Unavailable, match="send again"):
            await caller.call(f"{cluster_name}.frozen", "write", [], True, never)


@in_loop
async def test_answers_do_not_pile_up_behind_a_write_that_waits(one_node, cluster_name, monkeypatch):
    monkeypatch.setattr(calls, "FORGET_SECONDS", 0.0)
    ran, room = [], asyncio.Event()

    async def handle(method, arguments):
        ran.append(method)
        if method == "slow":
            await room.wait()

    async with jetstream(one_node.url, cluster_name) as reopen:
        client, subject = reopen.bus.client, f"{cluster_name}.here"
        post = calls.Post(reopen.bus, await provision(reopen.bus, Settings(nats_name=cluster_name)))
        await (answerer := calls.Answerer(post, handle)).listen(subject)
        caller, overheard = calls.Caller(post), await client.subscribe(subject)
        slow = asyncio.create_task(caller.call(subject, "slow", [], True, always))
        await overheard.next_msg(PATIENCE)
        await caller.call(subject, "quick", [], True, always)
        while b"quick" not in (copy := await overheard.next_msg(PATIENCE)).data:
            pass
        (account,) = answerer._accounts.values()
        await asyncio.to_thread(eventually, lambda: list(account.writes) == [1])
        await client.publish(subject, copy.data, "nobody")
        await caller.call(subject, "read", [], False, always)
        room.set()
        await slow
    assert ran == ["slow", "quick", "read"]
