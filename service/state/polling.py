"""Keeping something up to date for as long as the service runs."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

POLL_SECONDS = 0.5


@asynccontextmanager
async def polling(catch_up: Callable[[], Awaitable[None]]) -> AsyncIterator[None]:
    """Catches up before it is entered, as a file may have been replaced while the process started."""

    async def follow() -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            await catch_up()

    await catch_up()
    task = asyncio.create_task(follow())
    try:
        yield
    finally:
        task.cancel()
