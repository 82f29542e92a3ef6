"""Controller settings on the terminal."""

from bumptest.console import print_table, say
from bumptest.text.blocks import say_wrapped, show
from bumptest_common.durations import format_duration
from bumptest_common.words import figure
from identification.control.margins import MOST_PEAK
from identification.control.results import BlockForm, Controller, Proposal, TunedLoop, Tuning
from identification.control.rules import label
from identification.report import tuning_text
from identification.report.blocks import Table

_SETTINGS = ("", "τc or λ [s]", "Kc = Kp", "Ti [s]", "Td [s]", "Ki [1/s]", "Kd [s]")
_MARGINS = ("", "gain margin", "phase margin [°]", "delay margin [s]", "Ms", "worst-case Ms")
_FORMS = (
    "Standard form: OP = Kc (e + ∫e dt / Ti + Td de/dt). Parallel form: OP = Kp e + Ki ∫e dt + "
    "Kd de/dt. In both, e = SP − PV, and the derivative is filtered by "
    "Td/10. "
)
_PEAK = "Ms is the sensitivity peak. Its worst case is over the model's 95 % confidence region."


def print_tuning(tuning: Tuning, as_typed: bool) -> None:
    """Print the settings `as_typed` into one controller, or else in both generic forms."""
    for loop in tuning.loops:
        say(f"PV {loop.output}, OP {loop.input}: model of grade {loop.grade}")
        if loop.refused:
            say_wrapped(f"No settings: {loop.refused}")
        else:
            (_print_typed if as_typed else _print_generic)(loop)
            _print_margins(loop)
            _print_schedule(loop)
            _print_sides(loop)
        for warning in loop.warnings:
            say_wrapped(f"warning: {warning}")
        say()
    say_wrapped(_FORMS * (not as_typed) + _PEAK, "")


def print_comparison(loop: TunedLoop) -> None:
    _print_form(loop.form)
    _print_sides(loop)
    _print_schedule(loop)


def _print_schedule(loop: TunedLoop) -> None:
    if rows := loop.schedule:
        say(f"\n  Gain schedule, SIMC {rows[0].type}; action: {rows[0].typed.action}")
        header = f"at {loop.input}", "process gain", *tuning_text.headings(rows[0].typed)
        cells = ((f"{r.at:.4g}", figure(r.gain), *tuning_text.values(r.typed)) for r in rows)
        print_table(header, cells, 2)


def _print_sides(loop: TunedLoop) -> None:
    if not (comparison := loop.comparison):
        return
    rows = tuning_text.settings_rows(comparison)
    blank = ("",) * len(rows[0])
    rows += [blank, *tuning_text.response_rows(loop, comparison)]
    rows += [blank, *tuning_text.margin_rows(comparison)]
    show(Table(("", *tuning_text.sides(comparison)), rows), "")
    say_wrapped(tuning_text.steps_text(loop, comparison))
    if isinstance(new := comparison.proposed, Proposal) and new.speed is not None:
        say_wrapped(f"The new settings are for --speed {new.speed:g}; 0 is robust, and 1 is fast.")


def _print_form(form: BlockForm) -> None:
    say_wrapped(f"{form.title[0].upper()}{form.title[1:]}: {form.equation}.")
    _print_note(form)


def _print_note(form: BlockForm) -> None:
    warning = f"CHECK THE UNITS. {form.note[:-1]}, as --pv-span 0..200."
    say_wrapped(warning if form.lacks_span else form.note)


def _print_generic(loop: TunedLoop) -> None:
    sign = ""
    if loop.action == "direct":
        sign = " Where the controller has an action switch, enter the gains without their sign."
    way = "falls" if loop.action == "reverse" else "rises"
    say_wrapped(
        f"{loop.action.capitalize()} action: {loop.input} {way} when {loop.output} rises."
        f"{sign} Scan time: {format_duration(loop.interval_s)}."
    )
    _print_note(loop.form)
    rows = []
    for controller in loop.controllers:
        pid, parallel = controller.standard, controller.parallel
        settings = pid.kc, pid.ti_s, pid.td_s, parallel.ki_per_s, parallel.kd_s
        rows.append(_row(controller, controller.closed_loop_s, *settings))
    show(Table(_SETTINGS, rows))


def _print_typed(loop: TunedLoop) -> None:
    typed = loop.controllers[0].typed
    _print_form(loop.form)
    say_wrapped(f"Action: {typed.action}. Scan time: {format_duration(loop.interval_s)}.")
    rows = [_row(c, c.closed_loop_s, *(f.value for f in c.typed.fields)) for c in loop.controllers]
    show(Table(("", "τc or λ [s]", *tuning_text.headings(typed)), rows))


def _print_margins(loop: TunedLoop) -> None:
    rows = []
    for controller in loop.controllers:
        margins = controller.gain_margin, controller.phase_margin_deg, controller.delay_margin_s
        peaks = controller.sensitivity_peak, controller.worst_sensitivity_peak
        rows.append(_row(controller, *margins, *peaks))
    show(Table(_MARGINS, rows))
    if slowed := ", ".join(label(c.rule, c.type) for c in loop.controllers if c.slowed):
        say_wrapped(f"Slowed to keep the worst-case Ms within {MOST_PEAK:g}: {slowed}.")


def _row(controller: Controller, *numbers: float | None) -> tuple[str, ...]:
    cells = ("" if number == 0 else figure(number) for number in numbers)
    return label(controller.rule, controller.type), *cells
