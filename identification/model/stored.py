"""Reading a model document that may come from a file, and checking it."""

from copy import deepcopy
from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.schema import Document, validate
from identification.model.predictor import Matrices
from identification.model.schema import WITH_TRANSFORMS, ModelResult


def check_document(document: Any) -> tuple[ModelResult, dict[str, Any]]:
    """Return a sound model document, typed and as a copy. An identification's is its `result`."""
    if isinstance(document, dict) and isinstance(document.get("result"), dict):
        document = document["result"]
    if not isinstance(document, dict) or not isinstance(document.get("format"), int | float):
        raise InputError("this is no bumptest model; make one with bumptest identify --save")
    if document["format"] > WITH_TRANSFORMS:
        raise InputError(
            f"the model has format {document['format']}, and this release reads up to "
            f"{WITH_TRANSFORMS}; upgrade bumptest"
        )
    document = deepcopy(document)
    return validate(ModelResult, document, "the model is damaged"), document


def noise_polynomials(output: Document) -> tuple[Array, Array, Array]:
    """Return an output's A, C and D. One that the model lacks is 1."""
    polynomials = output.get("polynomials") or output.get("noise_model") or {}
    a, c, d = (np.array(polynomials.get(key, [1.0]), dtype=float) for key in "ACD")
    return a, c, d


def shared_states(document: Document) -> tuple[Matrices, tuple[int, ...]]:
    """Return a subspace model's matrices, and each input's delay in samples."""
    inputs, outputs = len(document["inputs"]), len(document["outputs"])
    try:
        stored = document["state_space"]
        matrices = Matrices(*(np.array(stored[key], dtype=float) for key in "ABCDK"))
        delays, n = tuple(map(int, stored["input_delays"])), len(matrices.a)
        shapes = [(n, n), (n, inputs), (outputs, n), (outputs, inputs), (n, outputs)]
        if [m.shape for m in matrices] == shapes and len(delays) == inputs and min(delays) >= 0:
            return matrices, delays
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError("the model is damaged: its state-space matrices do not agree")
