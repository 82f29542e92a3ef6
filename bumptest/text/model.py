"""A model on the terminal. The words are in `identification.report`."""

from collections.abc import Iterable

from bumptest.console import print_table, say
from bumptest.text.blocks import say_wrapped, show
from bumptest.text.directions import print_directions
from bumptest.text.zeros import root_facts, tables_by_test
from bumptest_common.durations import format_duration
from bumptest_common.schema import Document
from identification.model.findings import grouped_texts
from identification.model.gain import Interval
from identification.model.model import GradedChannel, PlantModel
from identification.model.schema import ModelOutput
from identification.report import fit_text, model_text
from identification.report.blocks import Facts, Table

_MOST_COLUMNS = 10


def print_model(model: PlantModel, details: bool = False) -> None:
    """Print each channel's verdict, then the fits and the warnings."""
    say_wrapped(model_text.origin(model), "")
    if len(model.channels) > model_text.MOST_DESCRIBED:
        _print_unit(model, details)
    else:
        for output in model.outputs:
            _print_output(model, output, details)
    print_directions(model)
    if model.findings:
        say()
    for warning in grouped_texts(model.findings):
        say_wrapped(f"warning: {warning}", "")


def _print_unit(model: PlantModel, details: bool) -> None:
    show(*model_text.overview(model, _MOST_COLUMNS))
    if details:
        header = "channel", "grade", "gain (95 % CI)", "time constants", "dead time", ""
        show(Table(header, [summary(c) for c in model.channels if not c.shown_absent]))
    rows = []
    for output in model.outputs:
        checks = (check.simulation for check in output.validation)
        scores = output.fit.simulation, output.fit.prediction, *checks
        rows.append((output.name, *map(fit_text.percent, scores)))
    sources = (check.source for check in model.outputs[0].validation)
    show(Table(("fit", "simulation", "prediction", *sources), rows))


def summary(channel: GradedChannel) -> tuple[str, ...]:
    """Return a channel's name, grade, gain, lags and dead time, for a row of a table."""
    facts = dict(model_text.facts(channel))
    lags = ", ".join(map(format_duration, channel.time_constants_s)) if facts else ""
    gain = facts.get("gain", "unstable" if facts else "not known").replace("95 % CI: ", "")
    inverse = "inverse response" * (channel.inverse_response and channel.grade != "D")
    return channel.name, channel.grade, gain, lags, facts.get("dead time", ""), inverse


def _print_output(model: PlantModel, output: ModelOutput, details: bool) -> None:
    channels = model.select(output=output.name)
    for channel in channels:
        show(model_text.described(channel, model.units), root_facts(channel))
    if all("no-excitation" in channel.faults for channel in channels):
        return  # A good fit to the controller would only mislead.
    if len(channels) > 1:
        say(f"\n{output.name} from all inputs:")
    show(Facts(list(fit_text.fit_facts(output))))
    say_wrapped(fit_text.choice(output))
    if details:
        tables = fit_text.candidate_table, fit_text.order_table, fit_text.coefficient_table
        show(*(table(output) for table in tables))
        say(f"\n  {fit_text.loss_text(output)}")
        say_wrapped(fit_text.residual_text(output))
        say_wrapped(fit_text.minima_text(output))
        show(*tables_by_test(output, channels))


def print_true_gains(rows: Iterable[Document]) -> None:
    cells = (
        (f"{row['input']} → {row['output']}", row["grade"], gain, f"{row['true_gain']:.3g}")
        for row in rows
        for gain in [model_text.gain_text(Interval(**row["gain"]))]
    )
    print_table(("channel", "grade", "gain", "true gain"), cells, 2)
