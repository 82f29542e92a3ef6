"""How one output was fitted, in words and tables: its structure, fit, candidates and tests."""

import re
from collections.abc import Iterator

from identification.model.details import Scores
from identification.model.schema import ModelOutput
from identification.report.blocks import Table

_FAMILIES = {
    "ml": "ARMAX by maximum likelihood",
    "ls": "ARX by least squares",
    "gls": "ARARX by generalised least squares",
    "oe": "output error",
    "bj": "Box-Jenkins",
    "subspace": "state space",
    "correlation": "finite impulse response (FIR)",
}
_SHAPES = {
    "P0D": "gain and dead time",
    "P1D": "FOPDT",
    "P2D": "SOPDT",
    "P3D": "third order plus dead time",
    "P0ID": "integrator plus dead time",
    "P1ID": "integrator with a lag and dead time",
    "P2ID": "integrator with two lags and dead time",
}


def percent(value: float | None) -> str:
    return "none" if value is None else f"{value:.1f} %"


def scores_text(fit: Scores) -> str:
    simulation, prediction = percent(fit.simulation), percent(fit.prediction)
    held_out = "" if fit.held_out is None else f" ({percent(fit.held_out)} held out)"
    return f"{simulation} in simulation{held_out}, {prediction} in one-step-ahead prediction"


def _shape_name(code: str) -> str:
    """Name a process model such as ``P2DZ`` or ``P1D+direct``, or give the code back."""
    match = re.match(r"(P\dI?D)(U?)(Z*)", code)
    if not match or match[1] not in _SHAPES:
        return code
    zeros = ("", " with a zero", " with two zeros")[len(match[3])]
    return "underdamped " * bool(match[2]) + _SHAPES[match[1]] + zeros


def structure_text(method: str, structure: str) -> str:
    """Name an output's model in the field's words, before the method and structure as stored."""
    name = _FAMILIES.get(method, "")
    if method == "process":
        codes = re.split(r"[, ]", structure)[0].split("/")
        if (names := list(map(_shape_name, codes))) != codes:
            name = " / ".join(names) + ", with a noise model" * ("nc=" in structure)
    return f"{name} ({method} {structure})" if name else f"{method} {structure}"


def fit_facts(output: ModelOutput) -> Iterator[tuple[str, str]]:
    yield "model", structure_text(output.method, output.structure)
    yield "fit", scores_text(output.fit)
    for check in output.validation:
        yield "validation", f"{scores_text(check)} ({check.source})"


def choice(output: ModelOutput) -> str:
    return output.reason and f"Chosen because {output.reason}."


def candidate_table(output: ModelOutput) -> Table:
    rows = [
        (
            "*" * candidate.chosen,
            candidate.input or "",
            f"{candidate.method} {candidate.structure}",
            "" if candidate.probability is None else percent(100 * candidate.probability),
        )
        for candidate in output.candidates
    ]
    caption = "The candidates. The one marked * is reported."
    return Table(("", "input", "candidate", "probability"), rows, caption)


def order_table(output: ModelOutput) -> Table:
    rows = [
        ("*" * row.chosen, row.order, f"{row.loss:.6g}", f"{row.noise_sd:.4g}")
        + (("", "") if row.F is None else (f"{row.F:.1f}", f"{row.p:.2g}"))
        for row in output.order_scan
    ]
    caption = f"{output.name}, by {output.method}, which takes {output.structure}."
    return Table(("", "order", "V", "λ", "F", "p"), rows, caption)


def coefficient_table(output: ModelOutput) -> Table:
    """List the coefficients that were free."""
    rows: list[tuple[str, str, str]] = []
    for letter in "ABFCD":
        values, errors = (
            getattr(polynomials, letter, None) or {}
            for polynomials in (output.polynomials, output.standard_errors)
        )
        if isinstance(values, list):
            values, errors = {"": values}, {"": errors}
        for name, polynomial in values.items():
            suffix = f":{name}" if len(values) > 1 else ""
            rows += [
                (f"{letter.lower()}{power}{suffix}", f"{value:.5g}", f"{error:.2g}")
                for power, (value, error) in enumerate(
                    zip(polynomial, errors.get(name, ()), strict=False)
                )
                if error
            ]
    caption = "Coefficients of A y = (B/F) u + (C/D) e."
    return Table(("coefficient", "value", "standard error"), rows, caption)


def loss_text(output: ModelOutput) -> str:
    return f"V = {output.loss:.6g}, λ = {output.noise_sd:.4g}"


def residual_text(output: ModelOutput) -> str:
    if not (tests := output.residuals):
        return ""
    inputs = ", ".join(f"{name} {p:.2g}" for name, p in tests.input_p.items())
    return (
        f"p-values of the residual tests: whiteness {tests.whiteness_p:.2g}, "
        f"normality {tests.normality_p:.2g}, independence of {inputs}"
    )


def minima_text(output: ModelOutput) -> str:
    losses = ", ".join(f"{minimum.loss:.6g}" for minimum in output.other_minima)
    return losses and f"The restarts found other local minima, at V = {losses}"
