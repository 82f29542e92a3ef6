"""Reading a variable's raw history, page by page (OPC 10000-11, 6.3)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial

from asyncua import Client, ua

from daq.driver import DeviceError
from daq.opcua.session import Session
from daq.opcua.statuses import reading_of, status_name
from daq.plant import Plant
from daq.plant.nodes import Node

PAGE = 1000
_ROUNDS = 15
_MOST_IDLE_PAGES = 100
"""A server that runs out of time sends an empty page and goes on. One that loops never ends."""
_NO_SUCH_STAMPS = (
    "BadTimestampNotSupported",
    "BadTimestampsToReturnInvalid",
    "BadInvalidTimestampArgument",
)
_Stamps = ua.TimestampsToReturn


def history(
    session: Session, plant: Plant, name: str, start: datetime, end: datetime
) -> Iterator[tuple[datetime, float]]:
    """Yield each stored value of a signal in engineering units, or NaN where it was not good.

    The first is the value that held at `start`, if the server gives that.
    """
    point = plant.sources[name]
    assert isinstance(point, Node)
    held: list[tuple[datetime, float]] = []
    for stamp, value in _Query(session, point, end).values(start):
        number = reading_of(value, point, plant, name).value
        if stamp < start:
            held = [(start, number)] if math.isfinite(number) else []
        elif stamp <= end:
            yield from held if stamp > start else ()
            held = []
            yield stamp, number
    yield from held


@dataclass
class _Query:
    """It asks for bounds and for both time stamps, and for less where the server refuses."""

    session: Session
    point: Node
    end: datetime
    bounds: bool = True
    stamps: list[_Stamps] = field(
        default_factory=lambda: [_Stamps.Both, _Stamps.Source, _Stamps.Server]
    )

    def values(self, since: datetime) -> Iterator[tuple[datetime, ua.DataValue]]:
        last: datetime | None = None
        resume, idle_pages = None, 0
        while idle_pages < _MOST_IDLE_PAGES:
            result, before = self._page(since, resume), last
            values = getattr(result.HistoryData, "DataValues", None) or []
            for value in values:
                stamp = value.SourceTimestamp or value.ServerTimestamp
                if stamp is not None and (last is None or stamp > last) and not _is_filler(value):
                    last = stamp
                    yield stamp, value
            idle_pages = idle_pages + 1 if last == before else 0
            if resume := result.ContinuationPoint or None:
                continue
            # Some servers end a full page without a continuation point.
            if not (len(values) >= PAGE and last is not None and before != last < self.end):
                return
            since = last
        raise self._failure("it makes no progress from page to page")

    def _page(self, since: datetime, resume: bytes | None) -> ua.HistoryReadResult:
        while True:
            result = self.session.call(partial(self._ask, since=since, resume=resume), _ROUNDS)
            status = status_name(result.StatusCode.value)
            if not result.StatusCode.is_bad() or status == "BadNoData":
                return result
            if status in _NO_SUCH_STAMPS and self.stamps[1:]:
                del self.stamps[0]
            elif status in ("BadBoundNotSupported", "BadBoundNotFound") and self.bounds:
                self.bounds = False
            else:
                raise self._failure(status)

    async def _ask(
        self, client: Client, since: datetime, resume: bytes | None
    ) -> ua.HistoryReadResult:
        node = self.session.namespaces.node_id(self.point.node)
        request = ua.HistoryReadParameters(
            HistoryReadDetails=ua.ReadRawModifiedDetails(
                False, since, self.end, ua.UInt32(PAGE), self.bounds
            ),
            TimestampsToReturn=self.stamps[0],
            ReleaseContinuationPoints=False,
            NodesToRead=[ua.HistoryReadValueId(NodeId=node, ContinuationPoint=resume)],
        )
        try:
            return (await client.uaclient.history_read(request))[0]
        except ua.UaStatusCodeError as error:
            if status_name(error.code) not in _NO_SUCH_STAMPS:
                raise
            return ua.HistoryReadResult(ua.StatusCode(ua.UInt32(error.code)))

    def _failure(self, why: str) -> DeviceError:
        url = self.session.settings.url
        return DeviceError(f"{url} gives no history of {self.point.place}: {why}")


def _is_filler(value: ua.DataValue) -> bool:
    """True for what stands in the place of a bound that the server does not have."""
    code = (value.StatusCode or ua.StatusCode()).value
    return status_name(code) in ("BadBoundNotFound", "BadBoundNotSupported")
