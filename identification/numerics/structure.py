"""The general model A y = Σ (B/F) u + (C/D) e: its orders, and its coefficients as a vector.

See Ljung, *System Identification*, section 4.2, whose names the polynomials have.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.numerics.filters import ONE, is_within, pulled_within
from identification.numerics.optimiser import UNBOUNDED, Bounds

C_RADIUS = 0.999
F_RADIUS = 0.99999
"""The predictor filters by 1/C and 1/F, so their roots stay inside these circles."""

ORDER_KEYS = ("na", "nb", "nf", "nc", "nd", "nk")


class Path(NamedTuple):
    """One input's q⁻ⁿᵏ B / F. An input that is left out has no coefficients in `b`."""

    nk: int
    b: Array
    f: Array = ONE


class Polynomials(NamedTuple):
    a: Array
    paths: tuple[Path, ...]
    c: Array = ONE
    d: Array = ONE

    def vector(self) -> Array:
        """Return every coefficient but the leading ones: A, each B and F, C, D."""
        inputs = [part for path in self.paths for part in (path.b, path.f[1:])]
        return np.concatenate([self.a[1:], *inputs, self.c[1:], self.d[1:]])

    def place_of(self, index: int) -> int:
        """Return where an input's B starts in `vector`. Its F follows."""
        return len(self.a) - 1 + sum(len(p.b) + len(p.f) - 1 for p in self.paths[:index])

    def deterministic(self) -> "Polynomials":
        """Return the model without its noise, whose prediction is the simulation."""
        paths = tuple(path._replace(f=np.convolve(path.f, self.a)) for path in self.paths)
        return Polynomials(ONE, paths)


class Form(Protocol):
    """A family of models: the map from free parameters to polynomials."""

    @property
    def family(self) -> str: ...

    @property
    def drift(self) -> bool:
        """Whether a straight line is fitted along with the offset."""

    @property
    def size(self) -> int: ...

    @property
    def has_noise_model(self) -> bool: ...

    def describe(self) -> str: ...

    def polynomials(self, parameters: Array) -> Polynomials: ...

    def chain(self, parameters: Array) -> Array | None:
        """Return d(vector of coefficients) / d(parameters), or None where they are the same."""

    def admit(self, parameters: Array) -> Array | None:
        """Return the nearest parameters that give a stable predictor, or None."""

    @property
    def bounds(self) -> Bounds: ...


@dataclass(frozen=True)
class Orders:
    """A polynomial family. `nb`, `nf` and `nk` have one entry for each input."""

    family: str
    na: int
    nb: tuple[int, ...]
    nf: tuple[int, ...]
    nk: tuple[int, ...]
    nc: int = 0
    nd: int = 0
    drift: bool = False
    zeroed: frozenset[int] = frozenset()
    """The places in the vector of coefficients that are fixed at zero."""
    bounds = UNBOUNDED

    @cached_property
    def total(self) -> int:
        return self.na + sum(self.nb) + sum(self.nf) + self.nc + self.nd

    @property
    def size(self) -> int:
        return self.total - len(self.zeroed)

    @property
    def has_noise_model(self) -> bool:
        return self.na + self.nc + self.nd > 0

    @cached_property
    def free(self) -> list[int]:
        return [place for place in range(self.total) if place not in self.zeroed]

    def to_dict(self) -> dict[str, int | list[int]]:
        orders: dict[str, int | list[int]] = {}
        for key in ORDER_KEYS:
            value = getattr(self, key)
            if key == "nk" or np.any(value):
                single = isinstance(value, int) or len(value) == 1
                orders[key] = int(np.max(value)) if single else list(value)
        return orders

    def describe(self) -> str:
        terms = [
            f"{key}={value if isinstance(value, int) else '/'.join(map(str, value))}"
            for key, value in self.to_dict().items()
        ]
        return ",".join(terms) + (" with drift" if self.drift else "")

    def names(self, inputs: tuple[str, ...]) -> list[str]:
        """Name each coefficient by its polynomial and its power of q⁻¹, as in ``b2``."""
        names = [f"a{power + 1}" for power in range(self.na)]
        for name, nb, nf, nk in zip(inputs, self.nb, self.nf, self.nk, strict=True):
            suffix = f":{name}" if len(inputs) > 1 else ""
            names += [f"b{power + nk}{suffix}" for power in range(nb)]
            names += [f"f{power + 1}{suffix}" for power in range(nf)]
        names += [f"c{power + 1}" for power in range(self.nc)]
        return names + [f"d{power + 1}" for power in range(self.nd)]

    def fixing(self, wanted: tuple[str, ...], inputs: tuple[str, ...]) -> "Orders":
        """Fix the named coefficients at zero. ``b2`` alone means that of every input."""
        names = self.names(inputs)
        zeroed = set(self.zeroed)
        for name in wanted:
            places = [i for i, full in enumerate(names) if name in (full, re.sub(":.*", "", full))]
            if not places:
                raise InputError(f"the model has no coefficient {name!r}; it has {' '.join(names)}")
            zeroed.update(places)
        if len(zeroed) == self.total:
            raise InputError("every coefficient is fixed at zero; leave at least one free")
        return replace(self, zeroed=frozenset(zeroed))

    def expanded(self, parameters: Array) -> Array:
        """Put the fixed coefficients back among the free ones."""
        if not self.zeroed:
            return parameters
        vector = np.zeros(self.total)
        vector[self.free] = parameters
        return vector

    def polynomials(self, parameters: Array) -> Polynomials:
        vector = self.expanded(parameters)
        place = self.na
        paths = []
        for nb, nf, nk in zip(self.nb, self.nf, self.nk, strict=True):
            paths.append(Path(nk, vector[place : place + nb], monic(vector, place + nb, nf)))
            place += nb + nf
        c, d = monic(vector, place, self.nc), monic(vector, place + self.nc, self.nd)
        return Polynomials(monic(vector, 0, self.na), tuple(paths), c, d)

    def parameters(self, model: Polynomials) -> Array:
        return model.vector()[self.free]

    def chain(self, parameters: Array) -> Array | None:
        return np.eye(self.total)[:, self.free] if self.zeroed else None

    def admit(self, parameters: Array) -> Array | None:
        model = self.polynomials(parameters)
        if is_within(model.c, C_RADIUS) and all(is_within(p.f, F_RADIUS) for p in model.paths):
            return parameters
        if self.zeroed:
            return None
        paths = tuple(path._replace(f=pulled_within(path.f, F_RADIUS)) for path in model.paths)
        return model._replace(paths=paths, c=pulled_within(model.c, C_RADIUS)).vector()

    def linear(self) -> list[int]:
        """List the parameters of A and B, which least squares finds in one step."""
        model, places = self.polynomials(np.zeros(self.size)), list(range(self.na))
        for index, nb in enumerate(self.nb):
            places += range(first := model.place_of(index), first + nb)
        return [index for index, place in enumerate(self.free) if place in places]


def monic(vector: Array, start: int, order: int) -> Array:
    """Return the polynomial 1 + … whose other coefficients stand in `vector` from `start`."""
    return np.concatenate((ONE, vector[start : start + order])) if order else ONE
