"""Static transforms that make a response nearly linear, as a logarithm does an impurity's."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bumptest_common.arrays import Array


class Transform(NamedTuple):
    kind: str
    """``log``, the natural one; ``sqrt``; or ``logit``, which is ln(x / (full_scale − x))."""
    unit: str = ""
    """Of the signal as it is logged."""
    full_scale: float = 1.0

    @classmethod
    def suiting(cls, kind: str, values: Array, unit: str) -> "Transform":
        """A logit's signal is a fraction, or else in percent."""
        good = values[np.isfinite(values)]
        percent = kind == "logit" and ("%" in unit or np.count_nonzero(good > 1) > len(good) / 10)
        return cls(kind, unit, 100.0 if percent else 1.0)

    @property
    def domain(self) -> str:
        between = f"between 0 and {self.full_scale:g}"
        return {"log": "above 0", "sqrt": "0 or above", "logit": between}[self.kind]

    def named(self, text: str) -> str:
        return f"{'ln' if self.kind == 'log' else self.kind}({text})"

    def of(self, values: ArrayLike) -> Array:
        """Return the transformed values, with NaN for those outside the `domain`."""
        x = np.asarray(values, dtype=np.float64)
        with np.errstate(invalid="ignore", divide="ignore"):
            odds = x / (self.full_scale - x) if self.kind == "logit" else x
            transformed = np.sqrt(x) if self.kind == "sqrt" else np.log(odds)
        return np.where(np.isfinite(transformed), transformed, np.nan)

    def undone(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            if self.kind == "logit":
                return self.full_scale / (1 + np.exp(-values))
            return np.exp(values) if self.kind == "log" else np.maximum(values, 0.0) ** 2
