"""Threads apart from the shared pool, so that no request waits behind those of another kind."""

from collections.abc import Callable
from typing import TypeVar

from anyio import CapacityLimiter, to_thread
from starlette.requests import Request

PLANT_THREADS = 20

T = TypeVar("T")


async def at_once(work: Callable[[], T]) -> T:
    """For what stops a plant test: it gets a thread of its own, however many others are busy."""
    return await to_thread.run_sync(work, limiter=CapacityLimiter(1))


async def with_plant(request: Request, work: Callable[[], T]) -> T:
    """For what waits on a device, which may be dead. These hold up only each other."""
    return await to_thread.run_sync(work, limiter=request.app.state.plant_threads)
