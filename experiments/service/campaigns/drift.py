"""Whether a channel has changed since the first round that gave a usable model of it."""

import math
from collections.abc import Iterable, Iterator

from bumptest_common.schema import Document

_USABLE_GRADES = ("A", "B", "C")
_EARLY = 0.25
"""Of the slowest time constant. By then a test has seen the response many times over."""


def with_drift(
    model: Document, channel: Document, dt: float, earlier: Iterable[Document]
) -> Document:
    """Add `drift`, against the first usable model of the channel; None if there is none.

    A quantity has moved if its two 95 % intervals do not overlap. Comparing with the first round,
    and not the last, catches a slow creep too. A steady-state gain is often known only to a third,
    so the early step response is compared as well: it scales with the gain, and is far sharper.
    """
    if model["grade"] not in _USABLE_GRADES:
        return model | {"early_response": None, "drift": None}
    same = ("entry", "input", "output")
    alike = (other for other in earlier if all(other[key] == model[key] for key in same))
    baseline = next((other for other in alike if other["grade"] in _USABLE_GRADES), None)
    time_s = ((baseline or {}).get("early_response") or {}).get("time_s")
    model = model | {"early_response": _early_response(channel, dt, time_s), "drift": None}
    if baseline is None:
        return model
    before = {what: numbers for what, *numbers in _quantities(baseline)}
    moved = [
        {"what": what.partition("/")[0], "was": before[what][0], "now": value}
        for what, value, low, high in _quantities(model)
        if what in before and (low > before[what][2] or high < before[what][1])
    ]
    drift = {"flag": bool(moved), "baseline": baseline["identification"], "moved": moved}
    return model | {"drift": drift}


def as_compared(model: Document, earlier: Document, was: list[Document]) -> Document:
    """Let a run that started from an earlier model speak for its own drift.

    Its comparison is sharper than two intervals are, and a run that only confirms a model is too
    short for a usable one of its own. `was` are that model's channels.
    """

    def same(other: Document) -> bool:
        return (other["input"], other["output"]) == (model["input"], model["output"])

    if earlier["verdict"] == "open" or not any(map(same, was)):
        return model
    change, before = (next(filter(same, own)) for own in (earlier["changes"], was))
    moved = [{"what": "gain", "was": before["gain"]["value"], "now": model["gain"]["value"]}]
    if change["ratio"] is not None and change["low"] <= 1 <= change["high"]:
        lags = [sum(own["time_constants_s"]) + own["dead_time_s"] for own in (before, model)]
        moved = [{"what": "response_time_s", "was": lags[0], "now": lags[1]}]
    drift = {"flag": change["changed"], "baseline": earlier["identification"]}
    return model | {"drift": drift | {"moved": moved * change["changed"]}}


def _early_response(channel: Document, dt: float, time_s: float | None) -> Document | None:
    from identification.model.schema import ModelChannel
    from identification.model.stored import channel_of

    if "covariance" not in channel or not (time_s or channel["time_constants_s"]):
        return None
    if time_s is None:
        slowest, *faster = channel["time_constants_s"]
        time_s = channel["dead_time_s"] + sum(faster) + max(_EARLY * slowest, 3 * dt)
    band = channel_of(ModelChannel(**channel), dt).step_response(time_s, 2)
    found = {key: float(getattr(band, key)[1]) for key in ("value", "low", "high")}
    return {"time_s": time_s, **found} if all(map(math.isfinite, found.values())) else None


def _quantities(model: Document) -> Iterator[tuple[str, float, float, float]]:
    """Yield each value with its interval. JSON has null for an end that has no limit."""
    for what, value, low, high in _as_stored(model):
        if value is not None:
            yield what, value, -math.inf if low is None else low, math.inf if high is None else high


def _as_stored(model: Document) -> Iterator[tuple[str, float | None, float | None, float | None]]:
    gain = model["gain"]
    yield "gain", gain["value"], gain["low"], gain["high"]
    if model["time_constants_s"] and model["time_constant_intervals_s"]:
        # Two models of different order share out the same lag differently.
        what = f"time_constant_s/{len(model['time_constants_s'])}"
        low, high = model["time_constant_intervals_s"][0]
        yield what, model["time_constants_s"][0], low, high
    if early := model["early_response"]:
        yield f"early_response/{early['time_s']}", early["value"], early["low"], early["high"]
