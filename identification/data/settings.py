"""What a user may say about a fit. The command line, files and routes share these keys."""

import math
import re
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from bumptest_common.dates import OPEN, Moment, Range, in_seconds, parse_range
from bumptest_common.durations import parse_duration
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.schema import Duration, Integer, Number, Schema
from bumptest_common.words import counted, unknown
from identification.data.estimators import ESTIMATORS
from identification.data.poles_text import MOST_POLES, parse_poles

TEST_METHODS = tuple(name for name, own in ESTIMATORS.items() if own.separate_tests)
FAMILY_ORDERS = {name: own.orders for name, own in ESTIMATORS.items() if own.orders}

Excluded = Range | tuple[str, Moment, Moment]
"""A range of all signals, or a signal and a range of it."""

MOST_ORDER = 30
MOST_PULSES = 500
MOST_DELAY = 10_000
MOST_INPUTS, MOST_OUTPUTS = 50, 100
MOST_NAMED = 20
"""The inputs, and the outputs, that a method other than `auto` takes."""

_POLYNOMIAL = ("ls", "ml", "gls", "oe", "bj")
_OTHER_NAMES = {"arx": "ls", "armax": "ml", "fir": "correlation", "n4sid": "subspace"}
_IMPLIED = {
    "process": "process",
    "structure": "rotation",
    "estimator": "rotation",
    "poles": "zeros",
}
_ONLY_FOR = {
    "orders": tuple(FAMILY_ORDERS),
    "process": ("process",),
    **dict.fromkeys(("absent", "sign", "integrating", "operating_point"), ("auto",)),
    "fix": _POLYNOMIAL,
    "prune": _POLYNOMIAL,
    "starts": _POLYNOMIAL,
    **dict.fromkeys(("structure", "estimator"), ("rotation",)),
    **dict.fromkeys(("poles", "baselines"), ("zeros",)),
    **dict.fromkeys(("zeros", "between", "delay", "skew"), TEST_METHODS),
}


class Settings(Schema):
    """Every key is optional. Whatever is left open is chosen from the data."""

    method: str = Field("auto", json_schema_extra={"enum": [*ESTIMATORS]})
    order: Annotated[Integer, Field(ge=1)] | None = Field(
        None, description="One order for every polynomial, with nk = 1."
    )
    orders: dict[str, Integer | tuple[Integer, ...]] | None = Field(
        None,
        description='As a table or as "na=2,nb=2,nc=2,nk=3". nb, nf and nk may list each input.',
    )
    process: str | None = Field(
        None, max_length=200, description="A process model such as P2D, or P1D/P2D for two inputs."
    )
    fix: tuple[str, ...] = Field((), description='Coefficients held at zero, such as "a3".')
    prune: bool = Field(False, description="Fix insignificant coefficients at zero, and refit.")
    starts: Annotated[Integer, Field(ge=1, le=100)] | None = Field(
        None, description="Starting points for the optimiser. 1 turns restarts off."
    )
    period: Range | None = Field(
        None, description='The time range to fit, such as "2031-03-01T22:00..2031-03-02T06:00".'
    )
    exclude: tuple[Excluded, ...] = Field(
        (),
        max_length=1000,
        description='Slices to leave out, by dates or as "10min..25min". "TAG:" may come first.',
    )
    where: dict[str, tuple[float, float]] = Field(
        {},
        max_length=MOST_INPUTS,
        description='Use only rows where each tag, fitted or not, is in a range such as "5..95".',
    )
    transform: dict[str, Literal["log", "logit", "sqrt"]] = Field(
        {}, max_length=MOST_INPUTS + MOST_OUTPUTS, description="Signals to fit after a transform."
    )
    before: dict[str, Number] = Field(
        {}, description="Inputs' values before the first row, at which the plant was at rest."
    )
    initial: Literal["auto", "rest", "estimate"] = Field(
        "auto", description="Whether the plant starts at rest, or its initial state is estimated."
    )
    drift: bool | None = Field(None, description="Fit a straight-line drift beside the offset.")
    feedback: bool | None = Field(
        None, description="Whether a controller moved the inputs. By default the data are tested."
    )
    absent: tuple[str, ...] = Field(
        (), max_length=5000, description='Channels known to have no effect, as "INPUT:OUTPUT".'
    )
    sign: dict[str, Literal["+", "-"]] = Field(
        {}, max_length=5000, description='The known signs of gains, by "INPUT:OUTPUT".'
    )
    integrating: tuple[str, ...] = Field(
        (), max_length=MOST_OUTPUTS, description="Outputs known to integrate, such as levels."
    )
    curves: bool | None = Field(
        None, description="False keeps the model linear. True gives a gain curve even if it is."
    )
    operating_point: dict[str, Number] = Field(
        {},
        max_length=MOST_INPUTS,
        description="Inputs' levels at which a curved model is linearised.",
    )
    outliers: bool = Field(True, description="Flag outliers and keep them from pulling the fit.")
    decimate: Annotated[Integer, Field(ge=1)] | None = Field(
        None, description="Average this many samples into one. 1 keeps an oversampled record whole."
    )
    structure: Literal["G62", "G51", "G106"] | None = Field(
        None, description="For rotation: a lag for each direction, none for the fastest, or zeros."
    )
    estimator: Literal["oe", "arx", "bj"] | None = Field(
        None, description="For rotation: output error (the default), with a noise model, or ARX."
    )
    scale: dict[str, Annotated[Number, Field(ge=1e-30, le=1e30)]] = Field(
        {}, description="Each signal's typical change, in which gain directions are measured."
    )
    poles: tuple[tuple[float, float], ...] = Field(
        (), description='Known poles, per second, such as "-0.0117,-0.02+0.05j".'
    )
    zeros: Annotated[Integer, Field(ge=0, le=MOST_POLES)] | None = Field(
        None, description="The number of zeros."
    )
    between: Literal["held", "linear", "smooth"] | None = Field(
        None, description="What an input did between its samples."
    )
    delay: Literal["fit"] | Duration | None = Field(
        None, description='The dead time, or "fit" to estimate one even if it is insignificant.'
    )
    baselines: Literal["common", "each", "input"] | None = Field(
        None, description="One output baseline, one for each test, or the inputs' errors as well."
    )
    skew: Duration = Field(0.0, description="How long after a row's inputs its outputs are read.")

    @model_validator(mode="before")
    @classmethod
    def _imply_method(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("method", "auto") != "auto":
            return data
        method = _implied_method(data, cls._parse_orders(data.get("orders")))
        return data | {"method": method} if method else data

    @field_validator("poles", mode="before")
    @classmethod
    def _parse_poles(cls, poles: Any) -> Any:
        return parse_poles(poles)

    @field_validator("delay", mode="plain", json_schema_input_type=str | float | None)
    @classmethod
    def _parse_delay(cls, delay: Any) -> Any:
        delay = _plain(delay)
        return delay if delay in ("fit", None) else parse_duration(delay)

    @field_validator("method", mode="before")
    @classmethod
    def _known_method(cls, method: Any) -> Any:
        if own := _OTHER_NAMES.get(str(method).lower()):
            raise ValueError(f"{method} is called {own!r} here")
        if not isinstance(method, str) or method not in ESTIMATORS:
            raise ValueError(unknown("method", str(method), ESTIMATORS))
        return method

    @field_validator("order", "starts", "decimate", "zeros", "skew", mode="before")
    @classmethod
    def _plain_number(cls, value: Any) -> Any:
        return _plain(value)

    @field_validator("orders", mode="before")
    @classmethod
    def _parse_orders(cls, orders: Any) -> Any:
        if isinstance(orders, dict):
            return {key: _plain(value) for key, value in orders.items()}
        if not isinstance(orders, str):
            return orders
        parsed: dict[str, Any] = {}
        for term in orders.split(","):
            match = re.fullmatch(r"\s*(\w+)\s*=\s*(\d{1,9}(?:/\d{1,9})*)\s*", term)
            if not match or match[1] in parsed:
                raise ValueError(f"cannot read {term!r:.40}; write each order once, as na=2,nk=3")
            numbers = tuple(map(int, match[2].split("/")))
            parsed[match[1]] = numbers if len(numbers) > 1 else numbers[0]
        return parsed

    @field_validator("exclude", mode="before", json_schema_input_type=list[str | Excluded])
    @classmethod
    def _parse_ranges(cls, ranges: Any) -> Any:
        if not isinstance(ranges, list | tuple):
            raise ValueError('should be a list of ranges, such as ["10min..25min"]')
        return [_parse_slice(given) for given in ranges]

    @field_validator(
        "where",
        mode="before",
        json_schema_input_type=dict[str, str | tuple[float | None, float | None]],
    )
    @classmethod
    def _parse_where(cls, where: Any) -> Any:
        if not isinstance(where, dict):
            raise ValueError('should give each tag its range, such as {"valve": "5..95"}')
        return {name: _parse_bounds(given) for name, given in where.items()}

    @field_validator("period", mode="before", json_schema_input_type=str | Range | None)
    @classmethod
    def _parse_period(cls, period: Any) -> Any:
        return None if period is None else parse_range(period)

    @model_validator(mode="after")
    def _fit_the_method(self) -> "Settings":
        for key, methods in _ONLY_FOR.items():
            given = getattr(self, key) or (key == "zeros" and self.zeros == 0)
            if given and self.method not in methods:
                raise ValueError(
                    Message(
                        "the method {} takes no {}; it goes with {method} {}",
                        self.method,
                        key,
                        " or ".join(methods),
                    )
                )
        most = {"correlation": MOST_PULSES, "process": 2}.get(self.method, MOST_ORDER)
        if (self.order or 0) > most:
            raise ValueError(f"order {self.order} is above {self.method}'s limit of {most}")
        for key, value in (self.orders or {}).items():
            self._check_order(key, value, most)
        if self.order and (self.structure or self.estimator == "arx"):
            raise ValueError("a structure or an ARX fit fixes the number of modes; leave order out")
        if both := [name for name in self.absent if name in self.sign]:
            raise ValueError(f"{both[0]!r:.80} is stated to be absent and to have a sign; keep one")
        if self.order and self.process:
            raise ValueError("give order or process, not both")
        if self.fix and not (self.order or set(self.orders or ()) - {"nk"}):
            raise ValueError(
                Message("fix names coefficients, so it needs the order: add {order} N")
            )
        return self

    def _check_order(self, key: str, value: int | tuple[int, ...], most: int) -> None:
        allowed = FAMILY_ORDERS[self.method]
        numbers = value if isinstance(value, tuple) else (value,)
        if key not in allowed and any(numbers):
            raise ValueError(f"{self.method} has no order {key!r:.20}; it has {', '.join(allowed)}")
        if isinstance(value, tuple) and (key not in ("nb", "nf", "nk") or not value):
            raise ValueError(f"{key} takes one number")
        least, most = int(key == "nb"), {"nk": MOST_DELAY, "nb": most}.get(key, MOST_ORDER)
        if not all(least <= number <= most for number in numbers):
            raise ValueError(f"{key} must be from {least} to {most}, not {value}")

    def each(self, key: str, inputs: int) -> tuple[int, ...] | None:
        """Return an order for each input, if it was given."""
        value = (self.orders or {}).get(key)
        if isinstance(value, tuple) and len(value) != inputs:
            raise InputError(
                f"{key} lists {counted(len(value), 'number')} for {counted(inputs, 'input')}; "
                "give one each"
            )
        return (value,) * inputs if isinstance(value, int) else value

    @property
    def searches(self) -> bool:
        """True when the structure is left to be chosen."""
        if self.method == "process":
            return not (self.order or self.process)
        return not (self.order or set(self.orders or ()) - {"nk"})


def _parse_slice(given: Any) -> Excluded:
    """Read a range, which may follow a tag. Both tags and times may hold colons."""
    if isinstance(given, list | tuple) and len(given) == 3 and isinstance(given[0], str):
        return given[0], *parse_range(given[1:])
    try:
        return parse_range(given)
    except InputError as error:
        head = given.partition("..")[0] if isinstance(given, str) else ""
        colons = [at for at, mark in enumerate(head) if mark == ":" and at]
        for at in colons:
            with suppress(InputError):
                return given[:at], *parse_range(given[at + 1 :])
        # What is wrong is then in the range, unless the text begins with a time.
        if colons and not given[0].isdigit():
            parse_range(given[colons[0] + 1 :])
        raise error from None


def _parse_bounds(given: Any) -> tuple[float, float]:
    """Read ``LOW..HIGH``, or a pair. An end that is empty or None is open."""
    ends = given.split("..") if isinstance(given, str) else _plain(given)
    try:
        low, high = (
            side * math.inf if end in (None, "") else float(end)
            for side, end in zip((-1, 1), ends, strict=True)
        )
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"cannot read the range {given!r:.40}; write it as 5..95, or ..95"
        ) from None
    if not (low <= high and low < math.inf and high > -math.inf):
        raise ValueError(f"no value lies in the range {given!r:.40}; write the lower end first")
    return max(low, -OPEN), min(high, OPEN)


def _implied_method(given: dict[str, Any], orders: Any) -> str | None:
    """A structure leaves `auto` nothing to choose, so it names the method that it belongs to."""
    for key, method in _IMPLIED.items():
        if _plain(given.get(key)):
            return method
    named = {key for key, value in orders.items() if value} if isinstance(orders, dict) else set()
    if named <= {"nk"} and not any(_plain(given.get(key)) for key in ("order", "fix", "prune")):
        return None
    by_orders_alone = named - {"nk"} and given.get("order") is None
    methods = _POLYNOMIAL if by_orders_alone else ("ml", *_POLYNOMIAL)
    return next((own for own in methods if named <= set(FAMILY_ORDERS[own])), "bj")


def _plain(value: Any) -> Any:
    """Turn NumPy's numbers and arrays into Python's, and a timedelta into seconds."""
    value = in_seconds(value)
    return value.tolist() if hasattr(value, "tolist") else value
