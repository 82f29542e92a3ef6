"""What a user may ask of an edit, and what finding collinear pairs gives. It needs no SciPy."""

from pydantic import Field

from bumptest_common.schema import Duration, Number, Schema
from identification.model.entry import Entry


class Typed(Schema):
    """gain e^(−dead_time s) / ((lag s + 1)(second_lag s + 1)), and over s for a `ramp`."""

    gain: Number = Field(ge=-1e30, le=1e30)
    lag: Duration = 0.0
    second_lag: Duration = 0.0
    dead_time: Duration = 0.0
    ramp: bool = False


class Edits(Schema):
    """They are made in this order. A channel is written INPUT:OUTPUT."""

    drop: list[str] = Field([], description="Signals to leave out.")
    disturbances: list[str] = Field([], description="Inputs to make DVs.")
    take: dict[str, str] = Field({}, description="For a channel, the model to take it from.")
    set: dict[str, Typed] = {}
    gain: dict[str, Number] = Field({}, examples=[{"reflux:T6": -4}])
    dead_time: dict[str, Duration] = {}
    absent: list[str] = []
    collinear: list[str] = Field([], description="Pairs to make exactly so, as MV,MV:CV,CV.")
    rga: dict[str, Number] = Field({}, description="For such a pair, its relative gain.")
    balance: list[str] = Field([], description="Sums of gains, as `F:D + 2*F:B = 1`.")


class CollinearPair(Entry):
    """Two MVs that move two CVs in nearly the same proportion."""

    pair: str = Field(description="As MV,MV:CV,CV.")
    relative_gain: float | None = Field(description="Null if they are exactly collinear.")
    may_be_collinear: bool = Field(description="The intervals allow that they are exactly so.")
