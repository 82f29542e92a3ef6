"""Following a run as server-sent events."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Header, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from api.guards.places import one_of
from api.replies import Id, Offset, TheService
from bumptest_common.errors import BumptestError, NotFoundError
from bumptest_common.structs import Struct
from experiments.service.service import Service

router = APIRouter(tags=["runs"])

MAX_STREAMS = 100
_POLL_S = 0.25
_KEEP_ALIVE_S = 15.0
_BATCH = 500


class Message(Struct):
    id: str = Field(examples=["120-14"])
    event: Literal["run", "sample", "event", "end"]
    data: str = Field(description="A run, a sample or an event, as JSON.")


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


class _Follower:
    def __init__(self, service: Service, run_id: int, tick: int, event: int) -> None:
        self._store, self._run_id = service.bench.store, run_id
        self._tick, self._event = tick, event
        self._state: object = None
        self.behind = self.ended = False

    def _message(self, kind: str, data: Struct) -> str:
        text = json.dumps(data.to_dict())
        return f"id: {self._tick}-{self._event}\nevent: {kind}\ndata: {text}\n\n"

    def news(self) -> str:
        # The run is read first: if it has ended, all its samples are there to be read after it.
        run, text = self._store.get(self._run_id), ""
        if (state := (run.status, run.plant_state, run.latched)) != self._state:
            self._state, text = state, self._message("run", run)
        samples = []
        if run.samples > self._tick:
            samples = self._store.samples(self._run_id, self._tick, _BATCH).samples
        for sample in samples:
            self._tick += 1
            text += self._message("sample", sample)
        for event in (events := self._store.events(self._run_id, self._event, _BATCH)):
            self._event += 1
            text += self._message("event", event)
        self.behind = _BATCH in (len(samples), len(events))
        self.ended = run.ended_at is not None and not self.behind
        return text + (self._message("end", run) if self.ended else "")


async def _follow(request: Request, service: Service, follower: _Follower) -> AsyncIterator[str]:
    sent_at = time.monotonic()
    while not (follower.ended or service.stopping.is_set()):
        text = ""
        try:
            text = await run_in_threadpool(follower.news)
        except NotFoundError:
            return
        except BumptestError:
            # The run goes on without its database, and the stream takes it up when that is back.
            pass
        # After the reading, so that nothing stored since a token was revoked is sent to it.
        if not await request.state.still_admitted():
            return
        if text or time.monotonic() - sent_at > _KEEP_ALIVE_S:
            sent_at = time.monotonic()
            yield text or ": still here\n\n"
        if not (follower.ended or (text and follower.behind)):
            await asyncio.sleep(_POLL_S)


async def _place(request: Request) -> AsyncIterator[None]:
    with one_of(request, "streams", MAX_STREAMS):
        yield


@router.get("/runs/{id}/stream", response_class=EventStream, dependencies=[Depends(_place)])
def stream_run(
    id: Id,
    request: Request,
    service: TheService,
    offset: Offset = 0,
    last: Annotated[
        str | None, Header(alias="Last-Event-ID", pattern=r"^[0-9]{1,9}-[0-9]{1,9}$")
    ] = None,
) -> Response:
    """Messages `run`, `sample`, `event` and at last `end`, with the samples from tick `offset`.

    If it closes before `end`, ask again with the last message's id as `Last-Event-ID`.
    It closes at once when its token is revoked.
    """
    service.bench.database.run(id)
    tick, event = map(int, last.split("-")) if last else (offset, 0)
    follower = _Follower(service, id, tick, event)
    return EventStream(_follow(request, service, follower), headers={"X-Accel-Buffering": "no"})
