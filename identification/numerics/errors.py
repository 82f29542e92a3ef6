"""Prediction errors ε = (D/C) (A y − Σ (B/F) u), and their derivatives.

Every filter starts from zero. What that gets wrong is a sum of the filters' own impulse
responses, so the initial state is linear in ε, as the offset and the drift are. Least squares
removes all three at each evaluation (variable projection), and the optimiser never sees them.
See Ljung, *System Identification*, section 10.3, and Golub and Pereyra (1973).
"""

import numpy as np

from bumptest_common.arrays import Array
from identification.numerics.filters import divide, impulse_response, multiply
from identification.numerics.products import Lagged, eliminate, gram, rows
from identification.numerics.series import Segment, Series
from identification.numerics.structure import Polynomials

_NOW = range(1)


class _SegmentErrors:
    """One segment's filtered signals. Each is divided by its denominator once."""

    def __init__(self, model: Polynomials, segment: Segment, series: Series, drift: bool) -> None:
        self.model, self.segment = model, segment
        first = segment.first(series.skip)
        self.span = slice(segment.start + first, segment.start + len(segment.y))
        self.length = length = len(segment.y) - first
        self.weights = None if series.weights is None else series.weights[self.span]
        self.y = divide(model.c, segment.y[first:])
        self.v = multiply(model.a, self.y)
        self.u: list[Array] = []
        self.w: list[Array] = []
        self.free_responses: dict[int, Array] = {}
        memory = len(model.a) - 1
        for index, (nk, b, f) in enumerate(model.paths):
            if not len(b):
                self.u.append(self.y)
                self.w.append(self.y)
                continue
            below = np.convolve(model.c, f) if len(f) > 1 else model.c
            u = divide(below, segment.delayed(index, max(nk - 1, 0), first))
            w = multiply(np.concatenate(([0.0], b)) if nk else b, u)
            self.v = self.v - w
            self.u.append(u)
            self.w.append(w if len(f) > 1 else u)
            memory = max(memory, len(b) + (nk > 0) - len(f))
            if len(f) > 1 and not segment.at_rest:
                self.free_responses[index] = impulse_response(below, length)
        self.errors = multiply(model.d, self.v)
        self.transients: list[Lagged] = [
            (multiply(model.d, response), range(len(model.paths[index].f) - 1))
            for index, response in self.free_responses.items()
        ]
        memory = max(len(model.c) - 1, len(model.d) - 1 + memory)
        if memory and not segment.at_rest:
            self.transients.append((impulse_response(model.c, length), range(memory)))
        self.states = sum([len(lags) for _, lags in self.transients])
        levels = [series.ones[:length]]
        if drift:
            levels.append(segment.ramp(first))
        self.raw_levels: list[Array] = []
        if segment.anchored:
            # With no transients to absorb the start, the level must pass through the filters.
            self.raw_levels = [divide(model.c, level) for level in levels]
            levels = [multiply(model.d, multiply(model.a, level)) for level in self.raw_levels]
        self.levels = levels
        self.nuisance = [*self.transients, *[(level, _NOW) for level in levels]]

    def remove(self, coefficients: Array) -> None:
        """Take the estimated transients and levels out of the errors."""
        self.coefficients = coefficients
        errors = self.errors - coefficients[self.states] * self.levels[0]
        if len(self.levels) > 1:
            errors -= coefficients[-1] * self.levels[1]
        place = 0
        for response, lags in self.transients:
            errors[: len(response)] -= multiply(coefficients[place : place + len(lags)], response)
            place += len(lags)
        self.errors = errors

    def regressors(self) -> list[Lagged]:
        """Return ±dε/dθ in the order of `Polynomials.vector`; `_signs` has the signs."""
        a, paths, c, d = self.model
        y, v = self.y, self.v
        for level, size in zip(self.raw_levels, self.coefficients[self.states :], strict=False):
            y, v = y - size * level, v - size * multiply(a, level)
        terms: list[Lagged] = [(multiply(d, y), range(1, len(a)))] if len(a) > 1 else []
        place = 0
        for index, (nk, b, f) in enumerate(paths):
            if len(b):
                terms.append((multiply(d, self.u[index]), range(nk > 0, len(b) + (nk > 0))))
            if len(f) > 1:
                w = self.w[index]
                if index in self.free_responses:
                    start = self.coefficients[place : place + len(f) - 1]
                    transient = multiply(start, self.free_responses[index])
                    w, v = w.copy(), v.copy()
                    w[: len(transient)] += transient
                    v[: len(transient)] -= transient
                    place += len(f) - 1
                terms.append((multiply(d, divide(f, w)), range(1, len(f))))
        if len(c) > 1:
            terms.append((divide(c, self.errors), range(1, len(c))))
        if len(d) > 1:
            terms.append((v, range(1, len(d))))
        return terms


def _signs(model: Polynomials) -> Array:
    """Return the signs that turn the regressors into −dε/dθ."""
    signs = [-1.0] * (len(model.a) - 1)
    for path in model.paths:
        signs += [1.0] * len(path.b) + [-1.0] * (len(path.f) - 1)
    return np.array(signs + [1.0] * (len(model.c) - 1) + [-1.0] * (len(model.d) - 1))


class Errors:
    """A model's prediction errors on a series. `loss` is their weighted sum of squares."""

    def __init__(self, model: Polynomials, series: Series, drift: bool = False) -> None:
        self.model, self.series = model, series
        self._shared = 1 + drift
        self._parts = [
            [_SegmentErrors(model, segment, series, drift) for segment in part]
            for part in series.usable
        ]
        self.loss = 0.0
        self.nuisance_count = 0
        for part in self._parts:
            _, solved = self._eliminate(part, [[(piece.errors, _NOW)] for piece in part])
            self.nuisance_count += self._shared
            for piece, coefficients in zip(part, solved, strict=True):
                piece.remove(coefficients[:, 0])
                weighted = piece.errors if piece.weights is None else piece.errors * piece.weights
                self.loss += float(weighted @ piece.errors)
                self.nuisance_count += piece.states

    def _eliminate(
        self, part: list[_SegmentErrors], regressors: list[list[Lagged]]
    ) -> tuple[Array, list[Array]]:
        grams = [
            gram(piece.nuisance + terms, piece.length, piece.weights)
            for piece, terms in zip(part, regressors, strict=True)
        ]
        return eliminate(grams, [piece.states for piece in part], self._shared)

    def normal_equations(self) -> tuple[Array, Array]:
        """Return ΨΨᵀ and Ψε with Ψ = −dε/dθ: the Gauss-Newton step solves one by the other."""
        total = sum(
            self._eliminate(part, [[*p.regressors(), (p.errors, _NOW)] for p in part])[0]
            for part in self._parts
        )
        assert isinstance(total, np.ndarray)
        signs = _signs(self.model)
        return total[:-1, :-1] * signs * signs[:, None], total[:-1, -1] * signs

    def sensitivities(self) -> list[Array]:
        """Write out each segment's Ψ as `counted` gives ε, and free of transients and levels."""
        matrices = []
        signs = _signs(self.model)[:, None]
        for part in self._parts:
            regressors = [piece.regressors() for piece in part]
            _, solved = self._eliminate(part, regressors)
            for piece, terms, coefficients in zip(part, regressors, solved, strict=True):
                matrix = rows(terms, 0, piece.length)
                matrix -= coefficients.T @ rows(piece.nuisance, 0, piece.length)
                if piece.weights is not None:
                    matrix = (matrix * np.sqrt(piece.weights))[:, piece.weights > 0]
                matrices.append(matrix * signs)
        return matrices

    def aligned(self) -> Array:
        """Return the errors on the record's rows, with NaN where there is none."""
        aligned = np.full(self.series.length, np.nan)
        for part in self._parts:
            for piece in part:
                aligned[piece.span] = piece.errors
        return aligned

    def counted(self) -> Array:
        """Return the errors that count, end to end, each scaled by the root of its weight."""
        pieces = [
            p.errors if p.weights is None else (p.errors * np.sqrt(p.weights))[p.weights > 0]
            for part in self._parts
            for p in part
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def levels(self) -> list[tuple[Segment, Array]]:
        """Return each part's first segment, with the part's offset and, if fitted, its slope."""
        return [(part[0].segment, part[0].coefficients[part[0].states :]) for part in self._parts]
