"""Fits in a cluster. A job runs on the instance that was asked, and the others ask around for it."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ..errors import NotFound, Unavailable
from ..fits.jobs import Jobs
from ..streams.fleet import NOT_JOINED
from ..streams.paging import Json
from .calls import Answerer, Caller, Moved, Post
from .membership import Membership


class SharedJobs(Jobs):
    _peers: tuple[Caller, Membership, str] | None = None

    async def share(self, post: Post, caller: Caller, membership: Membership) -> None:
        self._peers = caller, membership, f"{post.bus.name}.jobs"
        await Answerer(post, self._own).listen(f"{post.bus.name}.jobs.{membership.instance}")

    async def all(self) -> list[Json]:
        return sorted(await self._everywhere("all"), key=lambda job: job["id"])

    async def find(self, name: str) -> Json:
        return await self._somewhere("find", name)

    async def cancel(self, name: str) -> Json:
        return await self._somewhere("cancel", name)

    async def _somewhere(self, method: str, name: str) -> Json:
        if not (found := await self._own(method, [name]) or await self._everywhere(method, name)):
            raise NotFound(f'there is no fit "{name}"; jobs are forgotten when their instance ends')
        return found[0]

    async def _own(self, method: str, arguments: Sequence[Any]) -> list[Json]:
        if method == "all":
            return await super().all()
        with suppress(NotFound):
            return [await (super().cancel if method == "cancel" else super().find)(*arguments)]
        return []

    async def _everywhere(self, method: str, *arguments: str) -> list[Json]:
        if self._peers is None:
            raise Unavailable(NOT_JOINED)
        caller, membership, prefix = self._peers

        async def give_up() -> bool:
            return False

        async def ask(instance: str) -> list[Json]:
            with suppress(Moved):
                return list(await caller.call(f"{prefix}.{instance}", method, arguments, False, give_up))
            return []

        return [job for jobs in await asyncio.gather(*map(ask, await membership.look())) for job in jobs]
