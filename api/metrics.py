"""Figures for Prometheus."""

import time
from collections.abc import Iterator
from http import HTTPMethod

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from experiments.runs.live.alerts import ENDINGS
from experiments.service.service import Service


class Metrics:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._registry = CollectorRegistry(auto_describe=False)
        self._registry.register(self)
        self.requests = Histogram(
            "bumptest_request_seconds",
            "Time until a reply begins.",
            ("method", "route", "status"),
            buckets=(0.01, 0.05, 0.2, 1, 5),
            registry=self._registry,
        )

    def collect(self) -> Iterator[GaugeMetricFamily]:
        for kind, counts in self._service.overview.counts().items():
            family = GaugeMetricFamily(f"bumptest_{kind}", "Stored, by status.", labels=["status"])
            for status, count in counts.items():
                family.add_metric([status], count)
            yield family
        alerts, workers = self._service.alerts(), self._service.machines.workers()
        meaning = "1 for each plant that waits for a person to acknowledge a run's ending."
        waiting = GaugeMetricFamily("bumptest_plant_needs_attention", meaning, labels=["plant"])
        for alert in alerts:
            if alert.code in ENDINGS:
                waiting.add_metric([str(alert.plant)], 1)
        yield waiting
        for name, meaning, count in (
            ("alerts", "Things that need an operator.", len(alerts)),
            ("latches", "Plants that are latched.", sum(alert.latched for alert in alerts)),
            ("processes", "Servers and workers that are alive.", sum(w.alive for w in workers)),
        ):
            yield GaugeMetricFamily(f"bumptest_{name}", meaning, count)

    def text(self) -> bytes:
        return generate_latest(self._registry)


class Timing:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._requests = metrics.requests

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()

        async def timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                # Nothing that a client writes becomes a label, or their number would have no end.
                route = getattr(scope.get("route"), "name", "none")
                method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
                series = self._requests.labels(method, route, message["status"])
                series.observe(time.perf_counter() - began)
            await send(message)

        await self._app(scope, receive, timed)
