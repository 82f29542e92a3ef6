"""The estimators, and what a user may say about a fit.

Each is declared here and nowhere else. The flags of ``identify``, the keys of files and requests,
the keywords in Python and the console's fields are all made from these declarations.
"""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator, model_validator

from bumptest_common.dates import Range, parse_range
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.schema import Duration, Integer, Number, Schema, about_key
from bumptest_common.words import counted, unknown
from identification.data import notation
from identification.data.notation import MOST_POLES, Excluded, plain

MOST_ORDER = 30
MOST_DELAY = 10_000
MOST_INPUTS, MOST_OUTPUTS = 50, 100
MOST_NAMED = 20
"""The inputs, and the outputs, that a method other than `auto` takes."""


class Estimator(NamedTuple):
    entry: str
    """``module:function`` within this package, which `identify` imports when it is first used.

    It takes a `Record`, the `Settings` and a `Progress`, and returns a `LazyModel`. If it has the
    parameter ``opinion``, that is given `auto`'s second opinion.
    """
    orders: tuple[str, ...] = ()
    """The keys that `orders` may have."""
    alias: str = ""
    """What other programs call it."""
    most_order: int = MOST_ORDER
    separate_tests: bool = False
    """Whether it fits a continuous model to several separate open-loop tests."""


_BY_OUTPUT = "classical.prediction_error.method:identify_by_output"
_FROM_POINTS = "classical.separate_tests.frequency:identify_from_points"

ESTIMATORS = {
    "auto": Estimator("bayes.auto:identify_auto", ("nk",)),
    "ml": Estimator(_BY_OUTPUT, ("na", "nb", "nc", "nk"), "armax"),
    "ls": Estimator(_BY_OUTPUT, ("na", "nb", "nk"), "arx"),
    "gls": Estimator(_BY_OUTPUT, ("na", "nb", "nd", "nk")),
    "correlation": Estimator(_BY_OUTPUT, ("nb", "nd", "nk"), "fir", most_order=500),
    "oe": Estimator(_BY_OUTPUT, ("nb", "nf", "nk")),
    "bj": Estimator(_BY_OUTPUT, ("nb", "nf", "nc", "nd", "nk")),
    "subspace": Estimator("classical.subspace:identify_subspace", ("nk",), "n4sid"),
    "process": Estimator(_BY_OUTPUT, ("nc", "nd"), most_order=2),
    "rotation": Estimator("classical.rotation.method:identify_rotation", ("nk",)),
    "zeros": Estimator("classical.separate_tests.zeros:identify_zeros", separate_tests=True),
    "pulse": Estimator(_FROM_POINTS, separate_tests=True),
    "frequency": Estimator(_FROM_POINTS, separate_tests=True),
}

TEST_METHODS = tuple(name for name, estimator in ESTIMATORS.items() if estimator.separate_tests)
_WITH_ORDERS = tuple(name for name, estimator in ESTIMATORS.items() if estimator.orders)
_POLYNOMIAL = ("ls", "ml", "gls", "oe", "bj")


class Usage(NamedTuple):
    """What a setting has besides its type, its default and its description."""

    metavar: str | None
    """How its flag's value is written. Empty for a switch, and None if it has no flag."""
    methods: tuple[str, ...]
    """Those that take it, unless all do."""
    implies_method: bool
    """Giving it chooses the first of them, in place of `auto`."""
    names: str
    """What its keys or items name: an input, an output, a signal, a fitted signal or a channel."""


def setting(
    default: Any,
    metavar: str | None,
    description: str,
    *,
    methods: tuple[str, ...] = (),
    implies_method: bool = False,
    names: str = "",
    example: Any = None,
    most: int | None = None,
) -> Any:
    """Declare a setting. `example` is a value as a request gives it, `most` a greatest length."""
    hints: dict[str, Any] = {"x-methods": [*methods], "x-names": names}
    field = Field(
        default,
        description=description,
        examples=None if example is None else [example],
        max_length=most,
        json_schema_extra={key: value for key, value in hints.items() if value},
    )
    field.metadata.append(Usage(metavar, methods, implies_method, names))
    return field


_Count = Annotated[Integer, Field(ge=1), BeforeValidator(plain)]
_Method = Annotated[str, WithJsonSchema({"type": "string", "enum": [*ESTIMATORS]})]


class Settings(Schema):
    """Every key is optional. Whatever is left open is chosen from the data."""

    method: _Method = setting("auto", "NAME", f"{', '.join(ESTIMATORS)}.")
    order: _Count | None = setting(None, "N", "One order for every polynomial, with nk = 1.")
    orders: dict[str, Integer | tuple[Integer, ...]] | None = setting(
        None, "LIST", "Such as na=2,nb=2,nc=2,nk=3; nk=1/4 for two inputs.", methods=_WITH_ORDERS
    )
    process: str | None = setting(
        None,
        "MODEL",
        "A process model: P1D is FOPDT, and P2D SOPDT.",
        methods=("process",),
        implies_method=True,
        example="P1D/P2D",
        most=200,
    )
    fix: tuple[str, ...] = setting(
        (), "LIST", "Coefficients to hold at zero, as a3,c3.", methods=_POLYNOMIAL
    )
    prune: bool = setting(False, "", "Fix insignificant coefficients at zero.", methods=_POLYNOMIAL)
    starts: Annotated[Integer, Field(ge=1, le=100), BeforeValidator(plain)] | None = setting(
        None, "N", "Starting points; 1 turns restarts off.", methods=_POLYNOMIAL
    )
    period: Range | None = setting(
        None, None, "The time range to fit.", example="2031-03-01T22:00..2031-03-02T06:00"
    )
    exclude: tuple[Excluded, ...] = setting(
        (),
        "[TAG:]FROM..TO",
        "A slice to leave out, of one tag or all: dates, or 10min..25min.",
        names="fitted signal",
        example=["T1:10min..25min"],
        most=1000,
    )
    where: dict[str, tuple[float, float]] = setting(
        {},
        "TAG=LOW..HIGH",
        "Use only the rows where a tag is in a range.",
        example={"valve": "5..95"},
        most=MOST_INPUTS,
    )
    transform: dict[str, Literal["log", "logit", "sqrt"]] = setting(
        {},
        "TAG=KIND",
        "Fit a signal's log, logit or sqrt.",
        names="fitted signal",
        example={"impurity": "log"},
        most=MOST_INPUTS + MOST_OUTPUTS,
    )
    before: dict[str, Number] = setting(
        {},
        "INPUT=VALUE",
        "An input's value before the first row, at rest.",
        names="input",
        example={"Q1": 0, "Q2": 0},
    )
    initial: Literal["auto", "rest", "estimate"] = setting(
        "auto", "HOW", "The initial state: auto, rest or estimate."
    )
    drift: bool | None = setting(None, "", "Fit a linear drift. By default, the search decides.")
    disturbances: tuple[str, ...] = setting(
        (),
        None,
        "Inputs that are measured disturbances (DVs), which no controller or test moves.",
        names="input",
        example=["feed", "ambient"],
        most=MOST_INPUTS,
    )
    feedback: bool | None = setting(
        None, "", "Whether the data are closed-loop. By default, a test decides."
    )
    absent: tuple[str, ...] = setting(
        (),
        "IN:OUT",
        "A channel known to have no effect.",
        methods=("auto",),
        names="channel",
        example=["Q1:T2", "Q2:T1"],
        most=5000,
    )
    sign: dict[str, Literal["+", "-"]] = setting(
        {},
        "IN:OUT=SIGN",
        "A gain known to be + or -.",
        methods=("auto",),
        names="channel",
        example={"Q1:T1": "+"},
        most=5000,
    )
    gain: dict[str, Number] = setting(
        {},
        "IN:OUT=VALUE",
        "A gain to hold.",
        methods=("auto",),
        names="channel",
        example={"Q1:T1": 0.7},
        most=5000,
    )
    dead_time: dict[str, Duration] = setting(
        {},
        "IN:OUT=TIME",
        "A dead time to hold.",
        methods=("auto",),
        names="channel",
        example={"Q1:T1": "15s"},
        most=5000,
    )
    integrating: tuple[str, ...] = setting(
        (),
        "OUT",
        "An output known to integrate, such as a level.",
        methods=("auto",),
        names="output",
        most=MOST_OUTPUTS,
    )
    curves: bool | None = setting(None, "", "Always give a gain curve, or keep the model linear.")
    operating_point: dict[str, Number] = setting(
        {},
        "IN=LEVEL",
        "Where to linearise a nonlinear plant.",
        methods=("auto",),
        names="input",
        example={"Q1": 40},
        most=MOST_INPUTS,
    )
    outliers: bool = setting(True, "", "Flag outliers, and discount them.")
    decimate: _Count | None = setting(None, "N", "Average N samples into one; 1 keeps all.")
    structure: Literal["G62", "G51", "G106"] | None = setting(
        None, "NAME", "For rotation: G62, G51 or G106.", methods=("rotation",), implies_method=True
    )
    estimator: Literal["oe", "arx", "bj"] | None = setting(
        None, "NAME", "For rotation: oe, bj or arx.", methods=("rotation",), implies_method=True
    )
    scale: dict[str, Annotated[Number, Field(ge=1e-30, le=1e30)]] = setting(
        {},
        "NAME=SIZE",
        "A signal's typical change, for gain directions.",
        names="signal",
        example={"T1": 2, "Q1": 10},
    )
    poles: Annotated[tuple[tuple[float, float], ...], BeforeValidator(notation.poles)] = setting(
        (),
        "LIST",
        "Known poles per second, as -0.01,-0.05.",
        methods=("zeros",),
        implies_method=True,
    )
    zeros: Annotated[Integer, Field(ge=0, le=MOST_POLES), BeforeValidator(plain)] | None = setting(
        None, "K", "The number of zeros.", methods=TEST_METHODS
    )
    between: Literal["held", "linear", "smooth"] | None = setting(
        None, "HOW", "The input between samples: held, linear or smooth.", methods=TEST_METHODS
    )
    delay: Literal["fit"] | Duration | None = setting(
        None, "TIME", "A known dead time, or 'fit'.", methods=TEST_METHODS
    )
    baselines: Literal["common", "each", "input"] | None = setting(
        None, "WHICH", "Baselines to fit: common, each or input.", methods=("zeros",)
    )
    skew: Annotated[Duration, BeforeValidator(plain)] = setting(
        0.0,
        "TIME",
        "Outputs are read this long after inputs.",
        methods=TEST_METHODS,
        example="0.5s",
    )

    _orders = field_validator("orders", mode="before")(notation.orders)
    _fix = field_validator("fix", mode="before", json_schema_input_type=str | list[str])(
        notation.listed
    )
    _delay = field_validator("delay", mode="plain", json_schema_input_type=str | float | None)(
        notation.delay
    )
    _exclude = field_validator(
        "exclude", mode="before", json_schema_input_type=list[str | Excluded]
    )(notation.slices)
    _where = field_validator(
        "where",
        mode="before",
        json_schema_input_type=dict[str, str | tuple[float | None, float | None]],
    )(notation.bounds_by_tag)

    @field_validator("period", mode="before", json_schema_input_type=str | Range | None)
    @classmethod
    def _parse_period(cls, period: Any) -> Any:
        return None if period is None else parse_range(period)

    @model_validator(mode="before")
    @classmethod
    def _imply_method(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("method", "auto") != "auto":
            return data
        method = _implied_method(data, notation.orders(data.get("orders")))
        return data | {"method": method} if method else data

    @field_validator("method", mode="before")
    @classmethod
    def _known_method(cls, method: Any) -> Any:
        for name, estimator in ESTIMATORS.items():
            if estimator.alias and estimator.alias == str(method).lower():
                raise ValueError(f"{method} is called {name!r} here")
        if not isinstance(method, str) or method not in ESTIMATORS:
            raise ValueError(unknown("method", str(method), ESTIMATORS))
        return method

    @model_validator(mode="after")
    def _fit_the_method(self) -> "Settings":
        for key, usage in USAGES.items():
            given = getattr(self, key) not in (Settings.model_fields[key].default, {}, "")
            if given and usage.methods and self.method not in usage.methods:
                text = "the method {} takes no {}; it goes with {method} {}"
                raise ValueError(Message(text, self.method, key, " or ".join(usage.methods)))
        most = ESTIMATORS[self.method].most_order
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
        allowed = ESTIMATORS[self.method].orders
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

    def check_names(self, inputs: Iterable[str], outputs: Iterable[str]) -> None:
        """Refuse a setting that names a signal or a channel which is not fitted."""
        channels = [f"{u}:{y}" for y in outputs for u in inputs]
        known = {"input": [*inputs], "output": [*outputs], "signal": [*inputs, *outputs]}
        known |= {"fitted signal": [*inputs, *outputs], "channel": channels}
        for key, kind in _NAMING.items():
            for name in map(_name_in, getattr(self, key)):
                if name is not None and name not in known[kind]:
                    hint = "; write it as INPUT:OUTPUT" * (kind == "channel" and ":" not in name)
                    raise InputError(about_key(key, unknown(kind, name, known[kind]) + hint))

    def respelt(self, tags: Mapping[str, str]) -> Self:
        """Return the settings with each of these signals under its other name."""
        names = {f"{u}:{y}": f"{tags[u]}:{tags[y]}" for u in tags for y in tags} | dict(tags)

        def renamed(item: Any) -> Any:
            if (name := _name_in(item)) is None or name not in names:
                return item
            return names[name] if isinstance(item, str) else (names[name], *item[1:])

        changes: dict[str, Any] = {}
        for key in _NAMING:
            if isinstance(given := getattr(self, key), dict):
                changes[key] = {renamed(name): value for name, value in given.items()}
            else:
                changes[key] = tuple(map(renamed, given))
        return self.model_copy(update=changes)


USAGES = {
    key: usage
    for key, field in Settings.model_fields.items()
    for usage in field.metadata
    if isinstance(usage, Usage)
}
_NAMING = {key: usage.names for key, usage in USAGES.items() if usage.names}


def _name_in(item: Any) -> str | None:
    """An item is a name, or a slice, which begins with one unless it is of all signals."""
    return item if isinstance(item, str) else item[0] if len(item) == 3 else None


def _implied_method(given: dict[str, Any], orders: Any) -> str | None:
    """A structure leaves `auto` nothing to choose, so it names the method that it belongs to."""
    for key, usage in USAGES.items():
        if usage.implies_method and plain(given.get(key)):
            return usage.methods[0]
    named = {key for key, value in orders.items() if value} if isinstance(orders, dict) else set()
    if named <= {"nk"} and not any(plain(given.get(key)) for key in ("order", "fix", "prune")):
        return None
    by_orders_alone = named - {"nk"} and given.get("order") is None
    methods = _POLYNOMIAL if by_orders_alone else ("ml", *_POLYNOMIAL)
    return next((name for name in methods if named <= set(ESTIMATORS[name].orders)), "bj")
