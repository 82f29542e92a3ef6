"""Controller settings on the terminal."""

from bumptest.console import print_table, say
from bumptest.text.blocks import say_wrapped, show
from bumptest_common.durations import format_duration
from bumptest_common.words import figure, labelled, listed
from identification.control.results import BlockForm, Proposal, TunedLoop, Tuning
from identification.control.rules import label
from identification.report import tuning_text
from identification.report.blocks import Table


def print_tuning(tuning: Tuning) -> None:
    """One loop gets its recommendation in full, and several get a line each."""
    tuned = [loop for loop in tuning.loops if loop.comparison]
    if len(tuned) == 1:
        say(f"PV {tuned[0].output}, OP {tuned[0].input}: model of grade {tuned[0].grade}")
        for warning in tuned[0].warnings:
            say_wrapped(f"warning: {warning}")
        print_comparison(tuned[0])
    else:
        _print_each(tuned)
    refused: dict[str | None, list[TunedLoop]] = {}
    for loop in tuning.loops:
        refused.setdefault(loop.refusal_code, []).append(loop)
    for alike in (loops for code, loops in refused.items() if code):
        names = listed([f"{loop.input} → {loop.output}" for loop in alike], 4)
        say_wrapped(f"No settings for {names}: {alike[0].refused}", "")


def _print_each(loops: list[TunedLoop]) -> None:
    form, rows = loops[0].form, []
    for loop in loops:
        assert loop.comparison is not None
        new, codes = loop.comparison.proposed, ", ".join(f.code for f in loop.findings)
        settings = *tuning_text.values(new.typed), new.typed.action, loop.form.gain_unit
        rows.append((loop.output, loop.input, loop.grade, *settings, codes))
    first, *others = form.fields
    names = first.name, *(labelled(field.name, field.unit.split()[-1]) for field in others)
    say_wrapped(tuning_text.equation(form), "")
    show(Table(("PV", "OP", "grade", *names, "action", "gain in", "cautions"), rows))
    say()
    say_wrapped(
        "Each is tuned with the others in manual, and not in percent of span. For one loop's "
        "margins, responses and cautions, choose it with -u and -y, and give its --pv-span.",
        "",
    )


def print_comparison(loop: TunedLoop) -> None:
    _print_form(loop.form)
    _print_sides(loop)
    _print_schedule(loop)


def _print_schedule(loop: TunedLoop) -> None:
    if rows := loop.schedule:
        say(
            f"\n  Gain schedule, {label(rows[0].rule, rows[0].type)}, in place of the one setting "
            f"above; action: {rows[0].typed.action}"
        )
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
    if isinstance(new := comparison.proposed, Proposal):
        speed = "" if new.speed is None else f", at --speed {new.speed:g} (0 is robust, 1 is fast)"
        say_wrapped(
            f"The new settings are {label(new.source, new.type)}, for a closed-loop time of "
            f"{format_duration(new.closed_loop_s)} and a scan of "
            f"{format_duration(loop.interval_s)}{speed}."
        )


def _print_form(form: BlockForm) -> None:
    say_wrapped(tuning_text.equation(form))
    warning = f"CHECK THE UNITS. {form.note[:-1]}, as --pv-span 0..200."
    say_wrapped(warning if form.lacks_span else form.note)
