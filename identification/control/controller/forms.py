"""How controllers take their settings: the generic forms, and the blocks of some vendors."""

from dataclasses import dataclass, replace
from typing import Literal

from bumptest_common.errors import InputError
from bumptest_common.words import unknown

Structure = Literal["standard", "series", "parallel"]

_EQUATIONS = {
    "standard": "OP = Kc (e + ∫e dt / Ti + Td de/dt)",
    "series": "OP = Kc (1 + 1 / (Ti s)) (1 + Td s) e",
    "parallel": "OP = Kp e + Ki ∫e dt + Kd de/dt",
}


@dataclass(frozen=True)
class Form:
    """A PID block's equation, and the units of its three settings."""

    name: str
    title: str
    structure: Structure = "standard"
    labels: tuple[str, str, str] = ("Kc", "Ti", "Td")
    minutes: bool = False
    band: bool = False
    """The first setting is a proportional band: 100 over the gain."""
    repeats: bool = False
    """The second setting is 1 / Ti."""
    error_in: Literal["percent", "units", "either"] = "either"
    """Percent of PV's span, or PV's own units. `either` is percent where a span is given."""
    filter_share: float = 0.1
    """The derivative's lag, over Td."""
    setpoint_weight: float = 1.0
    derivative_weight: float = 0.0
    """Of SP in the derivative term: 1 where it acts on the error."""
    ranges: tuple[tuple[float, float] | None, ...] = (None, None, None)
    """What the block accepts for each setting, where that is known."""
    derivative: bool = True
    """False where the documentation does not say how the derivative enters."""
    actions: tuple[str, str] = ("reverse", "direct")
    """What to choose if OP must fall when PV rises, and if it must rise."""

    @property
    def equation(self) -> str:
        return _EQUATIONS[self.structure]


_ROCKWELL = Form(
    "", "", error_in="percent", filter_share=0.0, actions=("E = SP − PV", "E = PV − SP")
)
_FIELDBUS = Form(
    "",
    "",
    labels=("GAIN", "RESET", "RATE"),
    error_in="percent",
    actions=("reverse (Direct Acting off)", "direct (Direct Acting on)"),
)

# The presets are taken from these manuals:
# - Siemens: S7-1200 System Manual A5E02486680-06, p. 350; PID control Function Manual
#   A5E35300227-AC, pp. 258 to 261.
# - Rockwell PID: Logix5000 1756-RM003N, pp. 517 and 519; FactoryTalk Design Studio help, "Using PID
#   Instructions". PIDE: Logix 5000 1756-RM006K, pp. 80 and 81.
# - DeltaV: Books Online, "PID function block execution" and "PID function block parameters". They
#   name the forms, and the equations here are the textbook's.
# - Honeywell: HC900 Function Block Reference Guide, revision 11, pp. 273 and 281. It does not say
#   how rate enters, so the preset is PI only.
# - Yokogawa: IM 21B04C01-01E, section 16.5; IM 01E21A02-03EN, p. 283.
_PRESETS = (
    Form(
        "siemens-pid-compact",
        "Siemens PID_Compact, with TdFiltRatio 0.2 and DWeighting 1",
        labels=("Gain", "Ti", "Td"),
        error_in="units",
        filter_share=0.2,
        derivative_weight=1.0,
        actions=("normal control logic", "inverted control logic"),
    ),
    replace(
        _ROCKWELL,
        name="rockwell-pid-independent",
        title="Rockwell Logix PID, independent gains, with .NDF set",
        structure="parallel",
        labels=("KP", "KI", "KD"),
    ),
    replace(
        _ROCKWELL,
        name="rockwell-pid-dependent",
        title="Rockwell Logix PID, dependent gains, with .NDF set",
        labels=("KP", "KI", "KD"),
        minutes=True,
    ),
    replace(
        _ROCKWELL,
        name="rockwell-pide-independent",
        title="Rockwell Logix PIDE, independent gains",
        structure="parallel",
        labels=("PGain", "IGain", "DGain"),
        minutes=True,
    ),
    replace(
        _ROCKWELL,
        name="rockwell-pide-dependent",
        title="Rockwell Logix PIDE, dependent gains",
        labels=("PGain", "IGain", "DGain"),
        minutes=True,
    ),
    replace(
        _FIELDBUS, name="deltav-standard", title="DeltaV PID, standard form", filter_share=0.125
    ),
    replace(
        _FIELDBUS,
        name="deltav-series",
        title="DeltaV PID, series form",
        structure="series",
        filter_share=0.125,
    ),
    Form(
        "honeywell-hc900",
        "Honeywell HC900 PID A, with gain and reset minutes",
        labels=("Gain", "Reset", "Rate"),
        minutes=True,
        error_in="percent",
        derivative=False,
        ranges=(None, (0.02, 50.0), None),
    ),
    replace(
        _FIELDBUS,
        name="yokogawa-fieldbus",
        title="Yokogawa fieldbus PID block in automatic (I-PD), not CENTUM",
        filter_share=0.0,
        setpoint_weight=0.0,
        ranges=((0.05, 20.0), None, None),
    ),
)
PRESETS = {form.name: form for form in _PRESETS}

_STRUCTURES: dict[str, Structure] = {
    **dict.fromkeys(("standard", "ideal", "isa"), "standard"),
    **dict.fromkeys(("series", "interacting"), "series"),
    **dict.fromkeys(("parallel", "independent"), "parallel"),
}
_UNITS = ("gain", "band", "seconds", "minutes", "repeats")


def form_named(name: str) -> Form:
    """Return a preset, or a generic form and its units, such as ``series,band,minutes``."""
    if (key := name.strip().lower()) in PRESETS:
        return PRESETS[key]
    words = key.replace("-", ",").replace(" ", ",").split(",")
    words = [word for word in words if word]
    if strange := [word for word in words if word not in (*_STRUCTURES, *_UNITS)]:
        # One maker's blocks differ in form and units, so no preset is offered for another.
        if any(preset.startswith(words[0]) for preset in PRESETS):
            raise InputError(
                f"there is no preset {name!r:.60}; give that block's form and units from its "
                "manual, such as standard,band,minutes. A preset is right only for the very block "
                "that it names"
            )
        raise InputError(unknown("controller", strange[0], [*_STRUCTURES, *_UNITS]))
    structures = {_STRUCTURES[word] for word in words if word in _STRUCTURES}
    structure = min(structures, default=_STRUCTURES["standard"])
    band, repeats = "band" in words, "repeats" in words
    minutes = "minutes" in words or (repeats and "seconds" not in words)
    if len(structures) > 1 or {"gain", "band"} <= {*words} or {"seconds", "minutes"} <= {*words}:
        raise InputError(f"the controller {name!r:.60} contradicts itself; give one of each choice")
    if structure == "parallel" and (band or repeats):
        raise InputError("the parallel form has three gains; leave out band and repeats")
    labels = ("PB" if band else "Kc", "Repeats" if repeats else "Ti", "Td")
    units = ["band"] * band + ["repeats"] * repeats + ["minutes" if minutes else "seconds"]
    return Form(
        ",".join([structure, *units]),
        f"{structure} form",
        structure,
        ("Kp", "Ki", "Kd") if structure == "parallel" else labels,
        minutes,
        band,
        repeats,
        "percent" if band else "either",
    )
