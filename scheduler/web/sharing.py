"""Lets all the open pages share one rendering of a view, since they share a process with the dispatcher."""

import asyncio
import time
from dataclasses import dataclass

from starlette.types import ASGIApp, Message, Receive, Scope, Send

POLL_HEADER = b"x-bisched-poll"
_FRESH_SECONDS = 1.5
_REST = 50  # A view that is slow to make is kept so many times as long as that took, for each view that is watched,
_LONGEST = 15  # but for at most so many seconds.


@dataclass
class _Shared:
    """An answer that is being made, or is still fresh."""

    messages: asyncio.Future[list[Message]]
    until: float = float("inf")


class SharedViews:
    """ASGI middleware. Only a page's own polls get a kept answer, so whoever opens a view sees the present."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._kept: dict[tuple[object, ...], _Shared] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["method"] != "GET" or POLL_HEADER not in dict(scope["headers"]):
            await self._app(scope, receive, send)
            if scope["method"] == "POST" and scope["role"]:
                self._kept = {}
            return
        now, key = time.monotonic(), (scope["role"], scope["path"], scope["query_string"])
        self._kept = {known: shared for known, shared in self._kept.items() if shared.until > now}
        if (shared := self._kept.get(key)) is None:
            shared = self._kept[key] = _Shared(asyncio.ensure_future(self._answer(scope, receive)))
            shared.messages.add_done_callback(lambda _: setattr(shared, "until", _kept_until(now, len(self._kept))))
        for message in await asyncio.shield(shared.messages):
            await send(message)

    async def _answer(self, scope: Scope, receive: Receive) -> list[Message]:
        messages: list[Message] = []

        async def keep(message: Message) -> None:
            messages.append(message)

        await self._app(scope, receive, keep)
        return messages


def _kept_until(began: float, views: int) -> float:
    now = time.monotonic()
    return now + min(max(_FRESH_SECONDS, _REST * views * (now - began)), _LONGEST)
