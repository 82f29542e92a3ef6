"""The report's sections, in the order in which an engineer judges a model."""

from collections.abc import Iterator, Sequence

from bumptest_common.durations import format_duration
from bumptest_common.errors import BumptestError, InputError
from bumptest_common.words import labelled
from identification.data.record import Record
from identification.model.model import LazyModel, PlantModel
from identification.model.schema import ModelOutput
from identification.report import fit_text, model_text
from identification.report.blocks import Block, Facts, Plot, Table
from identification.report.figures import directions, fit, responses, sims, single_tests
from identification.report.figures.fit import Trends
from identification.report.other_methods import MOST_SAMPLES, OtherFits, other_methods
from identification.report.page import Section, page
from identification.report.trends import FittedRecord
from identification.report.verdict import verdict

_MOST_TITLED = 3
_MOST_COEFFICIENTS = 60
_LEADS = {
    "Step responses": "The change in each output after its input rises by one unit at time 0.",
    "Gain curves": "The steady-state gain at each level of the input, with its 95 % confidence "
    "band. The step and frequency responses are those of small moves about the operating "
    "point.",
    "Model against data": "The simulated output should follow the measured one. Its "
    "error shows the disturbances, and any response that the model misses.",
    "Order selection": "The loss V = ½ Σ ε² and the noise λ as the order rises. F and p test each "
    "order against the one below. The order marked * has the lowest BIC.",
    "Residuals": "For an adequate model, about one correlation in twenty lies "
    "outside the band, and normal residuals lie along the dashed line.",
    "Frequency responses": "Bode plots with 95 % confidence bands, up to the Nyquist frequency. "
    "The dotted line marks 180° of phase lag.",
    "Poles and zeros": "Poles outside the unit circle, or right of the axis in s, are unstable. A "
    "zero close to a pole cancels it.",
    "Comparison of methods": "Maximum likelihood (ml), least squares (ls) and generalised least "
    "squares (gls) at one order, and cross-correlation. Expect ls to be off where there is noise, "
    "and correlation to stop short on a slow plant. Where a method simulates as well as this model "
    "and still differs from it, the record does not settle the response.",
}


def html(model: LazyModel, record: Record | Sequence[Record], source: str = "") -> str:
    """Return the report of a model and the record that it was fitted to. `source` names that."""
    return html_of_several([(model, record)], source)


def html_of_several(
    fits: Sequence[tuple[LazyModel, Record | Sequence[Record]]], source: str = ""
) -> str:
    """Return one report for several models, such as those of one run."""
    models = [model.plant for model, _ in fits]
    sections: dict[str, list[Block]] = {"Summary": verdict(models)}
    for model, records in fits:
        record = records if isinstance(records, Record) else Record.join(records)
        for heading, blocks in _sections(model.plant, record):
            section = sections.setdefault(heading, [])
            section += [_LEADS.get(heading, "")] * (bool(blocks) and not section) + blocks
    sections["Fit details"] = sections.pop("Fit details")
    inputs = _listed([name for model in models for name in model.input_names], "inputs")
    outputs = _listed([name for model in models for name in model.output_names], "outputs")
    origins = ". ".join(dict.fromkeys(map(model_text.origin, models)))
    subtitle = f"{source}. {origins}." if source else f"{origins}."
    return page(f"{inputs} → {outputs}", subtitle, [Section(*each) for each in sections.items()])


def _listed(names: list[str], kind: str) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names) if len(names) <= _MOST_TITLED else f"{len(names)} {kind}"


def _sections(model: PlantModel, record: Record) -> Iterator[tuple[str, list[Block]]]:
    for names, held in ((model.input_names, record.inputs), (model.output_names, record.outputs)):
        if missing := [name for name in names if name not in held]:
            raise InputError(f"the record lacks the model's signal {missing[0]!r}")
    fitted, outputs = FittedRecord(model, record), model.outputs
    try:
        trends = fitted.trends()
        panels: list[Block] = [
            Plot(fit.five_panels(trends[y.name], y.name, model.units), _fit_caption(model, y))
            for y in outputs
        ]
    except BumptestError as error:
        trends, panels = {}, [f"The model cannot be laid over this record: {error}."]
    others, excerpt = other_methods(model, fitted.record), list[Block]()
    if (samples := len(fitted.record)) > MOST_SAMPLES:
        excerpt = [
            f"The fits made for this report use {MOST_SAMPLES} of the model's {samples} samples."
        ]
    yield "Step responses", [*map(Plot, responses.step_matrix(model))]
    yield "Gain curves", [*map(Plot, responses.gain_curves(model))]
    yield "Model against data", panels
    yield "Order selection", [_orders(name, fits) for name, fits in others.items()]
    yield "Order selection", excerpt * any(not output.order_scan for output in outputs)
    yield "Residuals", [_residuals(y, trends.get(y.name), model.dt) for y in outputs]
    yield "Frequency responses", [*map(Plot, responses.bode_plots(model))]
    yield "Poles and zeros", [*map(Plot, responses.pole_zero_plots(model))]
    yield "Comparison of methods", _side_by_side(model, others, excerpt)
    for figures in (sims.figures, single_tests.figures, directions.figures):
        for heading, figure in figures(model).items():
            yield heading, [Plot(figure)]
    yield "Fit details", [block for output in outputs for block in _details(output)]


def _fit_caption(model: PlantModel, output: ModelOutput) -> str:
    caption = f"{output.name}: fit {fit_text.scores_text(output.fit)}."
    if model.dt > 1.5 * model.record_dt:
        caption += f" The last three panels are averages over {format_duration(model.dt)}."
    if any(test.between != "held" for test in output.tests) or model.settings.get("skew"):
        caption += (
            " The simulation holds each input between samples; the fit did not, and is closer."
        )
    return caption


def _orders(name: str, fits: OtherFits) -> Block:
    if fits.scanned and fits.scanned.order_scan:
        return fit_text.order_table(fits.scanned)
    return f"{name} has no order table: {fits.missing.get('ml', 'ml made none')}."


def _residuals(output: ModelOutput, trends: Trends | None, dt: float) -> Block:
    if not output.residuals:
        return ""
    figure = fit.residual_plots(
        output.residuals, trends.residuals if trends else None, dt, output.unit
    )
    caption = f"{output.name}: {fit_text.residual_text(output)}."
    if output.method != "subspace" and max(map(len, output.noise_polynomials())) == 1:
        caption += " There is no noise model, so the residuals need not be white."
    return Plot(figure, caption)


def _side_by_side(
    model: PlantModel, others: dict[str, OtherFits], excerpt: list[Block]
) -> list[Block]:
    models = {name: fits.models for name, fits in others.items()}
    blocks = [*map(Plot, responses.step_matrix(model, models)), *excerpt]
    for name, fits in others.items():
        each = {"this model": model} | fits.models
        rows = [_method_row(label, other, name) for label, other in each.items()]
        gains = [
            labelled(f"gain from {c.input}", model.gain_unit(c)) for c in model.select(None, name)
        ]
        header = ["method", "structure", *gains, "grade", "simulation", "prediction"]
        blocks.append(Table(header, rows, name))
        blocks += [f"{method} gave no model: {why}." for method, why in fits.missing.items()]
    return blocks


def _method_row(label: str, model: PlantModel, name: str) -> list[str]:
    output, channels = model.outputs[model.output_names.index(name)], model.select(output=name)
    gains = [
        ("absent" if c.shown_absent else "not established")
        if c.grade == "D"
        else (model_text.gain_text(c.gain_interval) if len(channels) == 1 else f"{c.gain:.3g}")
        + " per s" * c.integrating
        for c in channels
    ]
    structure = output.structure.replace(",", ", ")
    structure = structure if output.method == label else f"{output.method} {structure}"
    fits = map(fit_text.percent, (output.fit.simulation, output.fit.prediction))
    return [
        label,
        structure,
        *gains,
        "/".join("·" if c.shown_absent else c.grade for c in channels),
        *fits,
    ]


def _details(output: ModelOutput) -> Iterator[Block]:
    facts = [*fit_text.fit_facts(output), ("loss and noise", fit_text.loss_text(output))]
    yield Facts(facts, output.name, fit_text.choice(output))
    yield fit_text.minima_text(output)
    if output.candidates:
        yield fit_text.candidate_table(output)
    if 0 < len((table := fit_text.coefficient_table(output)).rows) <= _MOST_COEFFICIENTS:
        yield table
