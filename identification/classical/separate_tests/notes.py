"""What is said of a joint fit beside its transfer function."""

from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import counted
from identification.classical.separate_tests import sets
from identification.classical.separate_tests.batch import Batch
from identification.classical.separate_tests.conversion import (
    NEGLIGIBLE_MISFIT,
    Noted,
    known_to,
    well_scaled,
)
from identification.classical.separate_tests.joint import Joint, Problem
from identification.classical.separate_tests.opposite import opposite_tests
from identification.classical.separate_tests.points import bode_of, points_of
from identification.classical.separate_tests.rest import readings
from identification.classical.separate_tests.search import Search, evidence
from identification.classical.separate_tests.sims import relative_pole_errors
from identification.classical.separate_tests.uncertainty import (
    Spread,
    channel_of,
    gain_of,
    spread_of,
)
from identification.data.record import Record
from identification.data.segments import series_of
from identification.model.channel import Channel
from identification.model.details import OppositeTests
from identification.model.estimate import Note
from identification.model.findings import finding
from identification.numerics.filters import from_roots
from identification.numerics.products import solve
from identification.numerics.series import Series
from identification.numerics.uncertainty import Z95

GIVEN_POLE_ERROR = 0.01
"""What Sims's predicted errors assume of poles that come with no error of their own."""


def output_entries(fit: Joint, source: str) -> dict[str, Any]:
    structure, batch = fit.structure, fit.batch
    zeros = "/".join(map(str, structure.zeros)) + (" zero" if structure.zeros == (1,) else " zeros")
    curved = [gradual.any() or fit.problem.given.all_linear for gradual in batch.gradual]
    noise = np.sqrt(np.nanmean(fit.residuals**2, axis=1))
    return {
        "order": structure.order,
        "structure": f"with {counted(structure.order, 'pole')}, {source}, and {zeros}",
        "tests": [
            {
                "name": trial.name,
                "between": structure.between if curved[number] else "held",
                "baseline": float(fit.levels[0][number]),
                "residual_sd": float(noise[number]),
            }
            for number, trial in enumerate(batch.trials)
        ],
    }


def channel_notes(
    search: Search, fit: Joint, spread: Spread, series: Series, relaxed: Record | None
) -> list[Noted]:
    poles, given = fit.point.poles, bool(search.settings.poles)
    batches = [fit.batch, *_as_pulses(relaxed, series.name)]
    of_poles = relative_pole_errors(poles, GIVEN_POLE_ERROR) if given else spread.denominator
    freed = _with_poles_freed(search, fit, spread)
    larger = search.next_larger(fit)
    noted = []
    for index, name in enumerate(series.input_names):
        channel = well_scaled(channel_of(fit, spread, index, (name, series.name)))
        note = Note(_is_evident(fit, index))
        sims, remarks = sets.estimate(fit, index, of_poles)
        note.remarks = [finding("sims-method", "A", text) for text in remarks]
        pairs = opposite_tests(fit, index)
        how = fit.structure.between, fit.problem.given.skew_s
        points = [test for batch in batches for test in points_of(batch, index, *how)]
        bode = bode_of(points) if points else None
        note.entries = {"sims": sims, "opposite_tests": pairs, "bode": bode}
        if nonlinear := [pair for pair in pairs if pair.nonlinear]:
            _on_nonlinearity(note, nonlinear[0])
        elif freed is not None:
            _on_wrong_poles(note, freed, index)
        if larger is not None:
            _on_larger_model(note, channel, fit, larger, index)
        if fit.structure.input_errors:
            _on_input_error(note, fit.point.input_errors[index], spread.input_errors_sd[index])
        if fit.memory > 1 and fit.misfit > NEGLIGIBLE_MISFIT:
            text: str = Message(
                "the residuals wander, from drift, a disturbance or a plant that is not "
                "linear. The confidence intervals allow for that, but only roughly; {drift} "
                "fits a steady drift."
            )
            note.faults.append(
                finding("residuals-not-white", "B" if fit.misfit > 0.05 else "A", text)
            )
        if fit.structure.free_start and search.settings.initial == "auto":
            text = (
                "the tests do not start at rest, so their initial states were estimated. Let the "
                "plant settle before each test."
            )
            note.remarks.append(finding("not-at-rest", "A", text))
        noted.append((channel, note))
    return noted


def _is_evident(fit: Joint, index: int) -> bool:
    """The search tries many shapes, so an effect must stand six standard errors clear."""
    places = fit.numerator_places(index)
    effect = fit.state.linear[places] @ fit.state.columns[:, places]
    return bool(np.sum(effect**2) * fit.batch.count / fit.memory > 36 * fit.state.loss)


def _on_larger_model(note: Note, channel: Channel, fit: Joint, larger: Joint, index: int) -> None:
    """BIC prefers too small a model to a doubtful one, and the small one's intervals are narrow."""
    gain, sd = gain_of(channel_of(larger, spread_of(larger), index, ("", "")))
    # A superfluous pole that is slower than the test allows any gain, and so says nothing.
    if sd < 0.2 * abs(gain):
        note.mixture = [(0.5, known_to(*gain_of(channel))), (0.5, known_to(gain, sd))]
    if larger.structure.order > fit.structure.order and fit.misfit > NEGLIGIBLE_MISFIT:
        text = Message(
            "these tests show {}. If the plant has more, the poles and zeros given are a "
            "fitting approximation and not its own; relaxed tests or {poles} settle that.",
            counted(fit.structure.order, "pole"),
        )
        note.remarks.append(finding("more-poles-possible", "A", text))


def _as_pulses(relaxed: Record | None, output: str) -> list[Batch]:
    """A relaxed test that logged its push is a pulse test too."""
    if relaxed is None:
        return []
    try:
        return [Batch.of(series_of(readings(relaxed)[0].record, output, "rest", fitting=False))]
    except InputError:
        return []


def _on_nonlinearity(note: Note, pair: OppositeTests) -> None:
    up, down = pair.gains
    kind = "steps" if pair.steps else "tests"
    text = (
        f"the plant is nonlinear by ±{100 * pair.spread:.0f} % over these moves. Opposite "
        f"{kind} give gains of {up:.4g} (up) and {down:.4g} (down), which bracket the linear gain; "
        "the gain's confidence interval holds both. Smaller moves narrow it."
    )
    note.faults.append(finding("nonlinear", "A", text))
    note.gains += [known_to(up), known_to(down)]


def _on_input_error(note: Note, error: float, sd: float) -> None:
    note.entries["input_baseline_error"] = {"value": float(error), "sd": float(sd)}
    if abs(error) > 2 * sd:
        text = Message(
            "the input's rest level appears to lie {:+.3g} (±{:.2g}) from where the tests put "
            "it. The fit allows for that; check {before}.",
            error,
            Z95 * sd,
        )
        note.remarks.append(finding("input-baseline", "A", text))


def _with_poles_freed(search: Search, fit: Joint, spread: Spread) -> Joint | None:
    """Return the fit with its poles estimated too, if the forced tests reject the fixed ones."""
    structure = fit.structure
    if structure.free_poles or fit.misfit < 1e-4 or not fit.point.poles.all():
        return None
    # χ² with as many degrees of freedom as poles passes this about once in 2,000 records.
    limit = 9.5 + 2.7 * structure.order
    problem = Problem(fit.batch, structure._replace(free_poles=True), search.given, fit.point)
    hessian, gradient = problem.linearise(problem.vector(fit.point), fit.state)
    promised = gradient @ solve(hessian, gradient, 1e-9) / fit.state.loss * fit.batch.count
    if promised < limit / 2:
        return None
    freed = search.fit(problem.structure, fit)
    if evidence(freed, fit) < limit:
        return None
    if spread.denominator.any():
        apart: Array = (from_roots(freed.point.poles) - from_roots(fit.point.poles))[1:]
        both = spread.denominator + spread_of(freed).denominator
        sizes = np.sqrt(both.diagonal())
        if apart / sizes @ np.linalg.lstsq(both / sizes / sizes[:, None], apart / sizes)[0] < limit:
            return None
    return freed


def _on_wrong_poles(note: Note, freed: Joint, index: int) -> None:
    other = channel_of(freed, spread_of(freed), index, ("", ""))
    gain, sd = gain_of(other)
    if abs(gain) > 2 * sd:
        note.gains.append(known_to(gain, sd))
    poles = ", ".join(f"{p.real:.4g}" if not p.imag else f"{p:.4g}" for p in other.poles.tolist())
    text = (
        f"the forced tests do not agree with the poles that were held fixed, and would put them at "
        f"{poles}. The zeros move with the poles, by more than their confidence intervals show. "
        "Check the poles, or leave them to be fitted."
    )
    note.faults.append(finding("poles-contradicted", "B", text))
