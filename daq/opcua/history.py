"""Reading a variable's raw history, page by page."""

import math
from collections.abc import Iterator
from datetime import datetime
from functools import partial

from asyncua import Client, ua

from daq.driver import DeviceError
from daq.opcua.device import number_in
from daq.opcua.session import Session
from daq.plant.nodes import Node

PAGE = 1000
_ROUNDS = 15


def history(
    session: Session, point: Node, start: datetime, end: datetime
) -> Iterator[tuple[datetime, float]]:
    """Yield each stored value in engineering units, or NaN where its status was not good."""

    async def ask(client: Client, since: datetime, resume: bytes | None) -> ua.HistoryReadResult:
        details = ua.ReadRawModifiedDetails(False, since, end, ua.UInt32(PAGE), False)
        return await client.get_node(session.node_id(point.node)).history_read(details, resume)

    since, resume = start, None
    last: datetime | None = None
    while True:
        result = session.call(partial(ask, since=since, resume=resume), _ROUNDS)
        if result.StatusCode.value >> 31 and result.StatusCode.name != "BadNoData":
            url, status = session.settings.url, result.StatusCode.name
            raise DeviceError(f"{url} gives no history of {point.place}: {status}")
        values = getattr(result.HistoryData, "DataValues", None) or []
        before = last
        for value in values:
            stamp = value.SourceTimestamp or value.ServerTimestamp
            if stamp is not None and start <= stamp <= end and (last is None or stamp > last):
                found, last = number_in(value, point.place), stamp
                yield stamp, point.reading(found.value).value if found.good else math.nan
        if result.ContinuationPoint and result.ContinuationPoint != resume:
            resume = result.ContinuationPoint
        elif len(values) >= PAGE and last is not None and before != last < end:
            # Some servers end a full page without a continuation point.
            since, resume = last, None
        elif not (result.ContinuationPoint and last != before):
            return
