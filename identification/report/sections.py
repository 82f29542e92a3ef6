"""The report's sections, in the order in which an engineer judges a model."""

from collections.abc import Iterator, Sequence

from bumptest_common.durations import format_duration
from bumptest_common.errors import BumptestError, InputError
from bumptest_common.schema import Document
from bumptest_common.words import labelled, per
from identification.data.record import Record
from identification.model import wording
from identification.model.model import LazyModel
from identification.model.stored import noise_polynomials
from identification.report.figures import fit, responses
from identification.report.figures.directions import figures as rotation_figures
from identification.report.figures.fit import Trends
from identification.report.figures.sims import figures as zeros_figures
from identification.report.figures.single_tests import figures as spectral_figures
from identification.report.figures.style import Figure
from identification.report.other_methods import MOST_SAMPLES, Opinions, other_methods
from identification.report.page import Block, Facts, Plot, Section, Table, page
from identification.report.trends import Seen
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
    documents = [model.to_dict() for model, _ in fits]
    sections: dict[str, list[Block]] = {"Summary": verdict(documents)}
    for model, records in fits:
        record = records if isinstance(records, Record) else Record.join(records)
        for heading, blocks in _sections(model, record):
            own = sections.setdefault(heading, [])
            own += [_LEADS.get(heading, "")] * (bool(blocks) and not own) + blocks
    sections["Fit details"] = sections.pop("Fit details")
    inputs, outputs = (
        _listed([entry["name"] for own in documents for entry in own[kind]], kind)
        for kind in ("inputs", "outputs")
    )
    origins = ". ".join(dict.fromkeys(map(wording.origin, documents)))
    subtitle = f"{source}. {origins}." if source else f"{origins}."
    return page(f"{inputs} → {outputs}", subtitle, [Section(*each) for each in sections.items()])


def _listed(names: list[str], kind: str) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names) if len(names) <= _MOST_TITLED else f"{len(names)} {kind}"


def _sections(model: LazyModel, record: Record) -> Iterator[tuple[str, list[Block]]]:
    document = model.to_dict()
    for names, held in ((model.inputs, record.inputs), (model.outputs, record.outputs)):
        if missing := [name for name in names if name not in held]:
            raise InputError(f"the record lacks the model's signal {missing[0]!r}")
    outputs, units = document["outputs"], wording.units_of(document)
    seen = Seen(model, record)
    trends: dict[str, Trends] = {}
    panels: list[Block] = []
    try:
        trends = seen.trends()
    except BumptestError as error:
        panels.append(f"The model cannot be laid over this record: {error}.")
    for output in outputs:
        if own := trends.get(name := output["name"]):
            panels.append(Plot(fit.five_panels(own, name, units), _fit_caption(document, output)))
    opinions = other_methods(model, seen.record)
    yield "Step responses", _plots(responses.step_matrix(model))
    yield "Gain curves", _plots(responses.gain_curves(model))
    yield "Model against data", panels
    yield "Order selection", [_orders(name, own) for name, own in opinions.items()]
    if len(seen.record) > MOST_SAMPLES and any(
        own.scanned not in outputs for own in opinions.values()
    ):
        yield "Order selection", [_excerpt_text(len(seen.record))]
    yield (
        "Residuals",
        [_residuals(output, trends.get(output["name"]), model.dt) for output in outputs],
    )
    yield "Frequency responses", _plots(responses.bode_plots(model))
    yield "Poles and zeros", _plots(responses.pole_zero_plots(model))
    yield "Comparison of methods", _side_by_side(model, opinions, len(seen.record))
    for heading, figure in _figures_of_the_method(document).items():
        yield heading, [Plot(figure)]
    yield "Fit details", [block for output in outputs for block in _details(output)]


def _plots(figures: list[Figure]) -> list[Block]:
    return [Plot(figure) for figure in figures]


def _figures_of_the_method(document: Document) -> dict[str, Figure]:
    return zeros_figures(document) | spectral_figures(document) | rotation_figures(document)


def _fit_caption(document: Document, output: Document) -> str:
    caption = f"{output['name']}: fit {dict(wording.fit_facts(output))['fit']}."
    if document["dt"] > 1.5 * document["record_dt"]:
        caption += f" The last three panels are averages over {format_duration(document['dt'])}."
    between = {test.get("between", "held") for test in output.get("tests", ())}
    if between - {"held"} or document.get("settings", {}).get("skew"):
        caption += " The panels hold each input between samples; the fit did not, and is closer."
    return caption


def _excerpt_text(samples: int) -> str:
    return f"The fits made for this report use {MOST_SAMPLES} of the model's {samples} samples."


def _orders(name: str, opinions: Opinions) -> Block:
    if (entry := opinions.scanned) is None or "order_scan" not in entry:
        return f"{name} has no order table: {opinions.missing.get('ml', 'ml made none')}."
    caption = f"{name}, by {entry['method']}, which takes {entry['structure']}."
    return Table(*wording.order_table(entry), caption)


def _residuals(output: Document, trends: Trends | None, dt: float) -> Block:
    figure = fit.residual_plots(output, trends.residuals if trends else None, dt)
    caption = f"{output['name']}: {wording.residual_text(output)}."
    if output["method"] != "subspace" and max(map(len, noise_polynomials(output))) == 1:
        caption += " There is no noise model, so the residuals need not be white."
    return Plot(figure, caption)


def _side_by_side(model: LazyModel, opinions: dict[str, Opinions], samples: int) -> list[Block]:
    document = model.to_dict()
    units = wording.units_of(document)
    others = {
        (u, y): {method: other.channel(u, y) for method, other in own.models.items()}
        for u in model.inputs
        for y, own in opinions.items()
    }
    blocks = _plots(responses.step_matrix(model, others))
    if samples > MOST_SAMPLES:
        blocks.append(_excerpt_text(samples))
    for name, own in opinions.items():
        fits = {"this model": document} | {key: each.to_dict() for key, each in own.models.items()}
        rows = [_method_row(label, each, name) for label, each in fits.items()]
        gains = [labelled(f"gain from {u}", per(units[name], units[u])) for u in model.inputs]
        blocks.append(
            Table(["method", "structure", *gains, "grade", "simulation", "prediction"], rows, name)
        )
        blocks += [f"{method} gave no model: {why}." for method, why in own.missing.items()]
    return blocks


def _method_row(label: str, document: Document, name: str) -> list[str]:
    output = next(entry for entry in document["outputs"] if entry["name"] == name)
    channels = [channel for channel in document["channels"] if channel["output"] == name]
    gains = [
        "not established"
        if c["grade"] == "D"
        else (wording.gain_text(c["gain"]) if len(channels) == 1 else f"{c['gain']['value']:.3g}")
        + " per s" * c["integrating"]
        for c in channels
    ]
    structure = output["structure"].replace(",", ", ")
    structure = structure if output["method"] == label else f"{output['method']} {structure}"
    fits = (wording.percent(output["fit"][key]) for key in ("simulation", "prediction"))
    return [label, structure, *gains, "/".join(c["grade"] for c in channels), *fits]


def _details(output: Document) -> Iterator[Block]:
    facts = [*wording.fit_facts(output), ("loss and noise", wording.loss_text(output))]
    yield Facts(facts, output["name"], wording.choice(output))
    yield wording.minima_text(output)
    if "candidates" in output:
        yield Table(
            *wording.candidate_table(output), "The candidates. The one marked * is reported."
        )
    if "polynomials" in output:
        header, rows = wording.coefficient_table(output)
        if 0 < len(rows) <= _MOST_COEFFICIENTS:
            yield Table(header, rows, "Coefficients of A y = (B/F) u + (C/D) e.")
