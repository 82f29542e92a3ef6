"""Controller settings on the terminal."""

from bumptest.console import print_table, say
from bumptest.text.model import say_wrapped
from bumptest_common.durations import format_duration
from bumptest_common.schema import Document
from bumptest_common.words import labelled
from identification.control.margins import MOST_PEAK
from identification.control.tuning import label
from identification.model.wording import Rows
from identification.report import tuning_text as wording

_SETTINGS = ("", "τc or λ [s]", "Kc = Kp", "Ti [s]", "Td [s]", "Ki [1/s]", "Kd [s]")
_MARGINS = ("", "gain margin", "phase margin [°]", "delay margin [s]", "Ms", "worst-case Ms")
_FORMS = (
    "Standard form: OP = Kc (e + ∫e dt / Ti + Td de/dt). Parallel form: OP = Kp e + Ki ∫e dt + "
    "Kd de/dt. In both, e = SP − PV, and the derivative is filtered by "
    "Td/10. "
)
_PEAK = "Ms is the sensitivity peak. Its worst case is over the model's 95 % confidence region."


def print_tuning(tuned: Document, as_typed: bool) -> None:
    """Print the settings `as_typed` into one controller, or else in both generic forms."""
    for loop in tuned["loops"]:
        say(f"PV {loop['output']}, OP {loop['input']}: model of grade {loop['grade']}")
        if loop["refused"]:
            say_wrapped(f"No settings: {loop['refused']}")
        else:
            (_print_typed if as_typed else _print_generic)(loop)
            say()
            print_table(_MARGINS, _margins(loop), 2)
            say_wrapped(_slowed(loop))
            _print_schedule(loop)
        if loop["comparison"]:
            say()
            _print_sides(loop)
        for warning in loop["warnings"]:
            say_wrapped(f"warning: {warning}")
        say()
    say_wrapped(_FORMS * (not as_typed) + _PEAK, "")


def print_comparison(loop: Document) -> None:
    _print_form(loop["form"])
    say()
    _print_sides(loop)
    _print_schedule(loop)


def _print_schedule(loop: Document) -> None:
    if rows := loop.get("schedule"):
        say(f"\n  Gain schedule, SIMC {rows[0]['type']}; action: {rows[0]['typed']['action']}")
        names = (labelled(own["name"], own["unit"]) for own in rows[0]["typed"]["fields"])
        cells = (
            (
                f"{own['at']:.4g}",
                wording.figure(own["gain"]),
                *(wording.figure(f["value"] or None, "off") for f in own["typed"]["fields"]),
            )
            for own in rows
        )
        print_table((f"at {loop['input']}", "process gain", *names), cells, 2)


def _print_sides(loop: Document) -> None:
    comparison = loop["comparison"]
    rows = wording.settings_rows(comparison)
    blank = ("",) * len(rows[0])
    rows += [blank, *wording.response_rows(loop), blank, *wording.margin_rows(comparison)]
    print_table(("", *wording.sides(comparison)), rows, 2)
    say()
    say_wrapped(wording.trial_text(loop))
    if (speed := comparison["proposed"].get("speed")) is not None:
        say_wrapped(f"The new settings are for --speed {speed:g}; 0 is robust, and 1 is fast.")


def _print_form(form: Document) -> None:
    say_wrapped(f"{form['title'][0].upper()}{form['title'][1:]}: {form['equation']}.")
    _print_note(form)


def _print_note(form: Document) -> None:
    note = form["note"]
    say_wrapped(
        f"CHECK THE UNITS. {note[:-1]}, as --pv-span 0..200." if form["lacks_span"] else note
    )


def _print_generic(loop: Document) -> None:
    say_wrapped(_summary(loop))
    _print_note(loop["form"])
    say()
    print_table(_SETTINGS, _settings(loop), 2)


def _print_typed(loop: Document) -> None:
    typed = loop["controllers"][0]["typed"]
    _print_form(loop["form"])
    every = format_duration(loop["interval_s"])
    say_wrapped(f"Action: {typed['action']}. Scan time: {every}.")
    say()
    names = (labelled(own["name"], own["unit"]) for own in typed["fields"])
    rows = [
        _row(own, own["closed_loop_s"], *(field["value"] for field in own["typed"]["fields"]))
        for own in loop["controllers"]
    ]
    print_table(("", "τc or λ [s]", *names), rows, 2)


def _summary(loop: Document) -> str:
    sign = ""
    if loop["action"] == "direct":
        sign = " Where the controller has an action switch, enter the gains without their sign."
    way = "falls" if loop["action"] == "reverse" else "rises"
    return (
        f"{loop['action'].capitalize()} action: {loop['input']} {way} when {loop['output']} rises."
        f"{sign} Scan time: {format_duration(loop['interval_s'])}."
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
    return names and f"Slowed to keep the worst-case Ms within {MOST_PEAK:g}: {names}."


def _row(controller: Document, *numbers: float | None) -> tuple[str, ...]:
    cells = ("none" if n is None else f"{float(f'{n:.3g}'):g}" if n else "" for n in numbers)
    return label(controller["rule"], controller["type"]), *cells
