"""Controller settings on the terminal."""

from bumptest.console import print_table, say
from bumptest.text.model import say_wrapped
from bumptest_common.durations import format_duration
from bumptest_common.schema import Document
from identification.results.wording import Rows, verdict
from identification.use.rules import FILTER_RATIO
from identification.use.tuning import MOST_PEAK, label

_SETTINGS = ("", "τc or λ [s]", "Kc = Kp", "Ti [s]", "Td [s]", "Ki [1/s]", "Kd [s]")
_MARGINS = ("", "gain margin", "phase margin [°]", "delay margin [s]", "Ms", "worst Ms")
_FORMS = (
    "Standard form: u = Kc (e + ∫e dt / Ti + Td de/dt). Parallel form: u = Kp e + Ki ∫e dt + "
    f"Kd de/dt. In both, e is the set point less the output, and the derivative is filtered by Td/"
    f"{FILTER_RATIO:g}. Gains are in the signals' own units, not in percent of span. Ms is the "
    "sensitivity peak, and worst Ms its highest value within the model's 95 % uncertainty."
)


def print_tuning(tuned: Document) -> None:
    for loop in tuned["loops"]:
        say(verdict(loop))
        if loop["refused"]:
            say_wrapped(f"No settings: {loop['refused']}")
        else:
            say_wrapped(_summary(loop))
            say()
            print_table(_SETTINGS, _settings(loop), 2)
            say()
            print_table(_MARGINS, _margins(loop), 2)
            say_wrapped(_slowed(loop))
        for warning in loop["warnings"]:
            say_wrapped(f"warning: {warning}")
        say()
    say_wrapped(_FORMS, "")


def _summary(loop: Document) -> str:
    unit = f" Kc is in {loop['gain_unit']}." if loop["gain_unit"] else ""
    if loop["action"] == "direct":
        unit += " Where the controller has an action switch, enter the gains without their sign."
    way = "falls" if loop["action"] == "reverse" else "rises"
    return (
        f"{loop['action'].capitalize()} action: {loop['input']} {way} when {loop['output']} rises."
        f"{unit} The controller acts every {format_duration(loop['interval_s'])}."
    )


def _settings(loop: Document) -> Rows:
    return [
        _row(
            own,
            own["closed_loop_s"],
            *own["standard"].values(),
            own["parallel"]["ki_per_s"],
            own["parallel"]["kd_s"],
        )
        for own in loop["controllers"]
    ]


def _margins(loop: Document) -> Rows:
    keys = ("gain_margin", "phase_margin_deg", "delay_margin_s", "sensitivity_peak")
    return [
        _row(own, *(own[key] for key in keys), own["worst_sensitivity_peak"])
        for own in loop["controllers"]
    ]


def _slowed(loop: Document) -> str:
    names = ", ".join(label(c["rule"], c["type"]) for c in loop["controllers"] if c["slowed"])
    return names and f"Slowed to keep the worst Ms within {MOST_PEAK:g}: {names}."


def _row(controller: Document, *numbers: float | None) -> tuple[str, ...]:
    cells = ("none" if n is None else f"{float(f'{n:.3g}'):g}" if n else "" for n in numbers)
    return label(controller["rule"], controller["type"]), *cells
