"""From the posterior of one output to its estimate: the model to report, and how it was chosen."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from identification.bayes import held_out
from identification.bayes.curved.operating_point import OperatingPoint
from identification.bayes.ensemble import ChannelPosterior
from identification.bayes.innovations import noise_model
from identification.bayes.posterior import Posterior
from identification.bayes.search.output_fit import Knowledge
from identification.bayes.shapes import Shape
from identification.model.estimate import Estimate, Note, loss_entries
from identification.numerics.series import Series, counted_from_rest

_LISTED = 0.005
"""Less likely shapes are not listed among the candidates."""


def estimate_of(posterior: Posterior, series: Series, known: Knowledge, members: int) -> Estimate:
    """Return the likeliest model, with `members` equally likely ones for each channel."""
    _, rest, drift = posterior.last.structure
    series, modes = started(series, rest), posterior.modes
    unsure = drift and known.drift is None and not series.shows_drift
    unsure = unsure and not any(mode.integrating for mode in modes)
    point = OperatingPoint(posterior, posterior.curves, series, known) if posterior.curves else None
    each = [ChannelPosterior(posterior, series, i, unsure, point) for i in range(len(modes))]
    channels = [channel.reported(members) for channel in each]
    noise, errors = noise_model(posterior.observed, posterior.last)
    counted = errors[np.isfinite(errors)]
    size = sum(len(mode.point) + len(mode.terms) for mode in modes if not mode.absent) + drift
    structure = "/".join(_name(mode.structure.shape) for mode in modes) + " with drift" * drift
    entries: dict[str, Any] = {
        "order": max(len(channel.poles) for channel in channels),
        "structure": structure + " with curves" * bool(point),
        **loss_entries(series, float(counted @ counted) / len(counted) * series.count),
        **_candidates(posterior, each),
    }
    if (used := posterior.observed.series.count) < series.count:
        entries["reason"] += f". It is fitted to the first {used:,} samples"
    if not series.is_sparse:
        if not channels[0].stable:
            # The predictor needs the unstable pole in the noise too, mirrored in its numerator.
            growth = math.exp(channels[0].rates(channels[0].poles)[0].real * series.dt)
            noise |= {"A": np.array([1, -growth]), "C": np.convolve(noise["C"], [1, -1 / growth])}
        entries["noise_model"] = {key: polynomial.tolist() for key, polynomial in noise.items()}
    return Estimate(
        series,
        "process",
        channels,
        errors,
        counted,
        max(len(counted) - size, 1),
        drift,
        len(noise["D"]) - 1,
        entries,
        size,
        searched=True,
        drift_assumed=unsure,
        probabilities={channel.input: channel.probabilities for channel in each},
        upsets=posterior.upsets,
        upset_effect=posterior.upset_effect,
        notes=[Note(entries=point.entries(i)) for i in range(len(modes))] if point else [],
        left_out=posterior.held_out.added,
        curved=point.curved([channel.between_curves() for channel in each]) if point else None,
    )


def _name(shape: Shape | None) -> str:
    if shape is None:
        return "absent"
    additions = "+tail" * shape.tail + "+direct" * shape.direct + "+fast" * bool(shape.pulses)
    return shape.name + additions


def _candidates(posterior: Posterior, channels: list[ChannelPosterior]) -> dict[str, Any]:
    """List each input's shapes by their probability."""
    listed = []
    for channel in channels:
        for shape, chance in sorted(channel.shapes.items(), key=lambda pair: -pair[1]):
            if (chosen := shape == channel.shape) or chance > _LISTED:
                fits = held_out.channel_fits(posterior.observed, channel.mode_of(shape))
                listed.append(
                    {
                        "method": "process",
                        "input": channel.input,
                        "structure": _name(shape),
                        "parameters": shape.bounds.shape[1] + shape.terms if shape else 0,
                        "probability": chance,
                        "chosen": chosen,
                        "held_out": dict(zip(("simulation", "prediction"), fits, strict=True)),
                    }
                )
    chances = [
        (channel.shapes[channel.shape], max(channel.shapes.values())) for channel in channels
    ]
    if any(chosen < most for chosen, most in chances):
        which = "no other structure is clearly more probable"
    elif len(channels) > 1:
        which = "each input has its most probable structure"
    else:
        which = f"it is the most probable structure, at {100 * chances[0][0]:.0f} %"
    reason = f"{which}, and the confidence intervals cover the others"
    return {"reason": reason, "candidates": listed}


def started(series: Series, rest: bool) -> Series:
    """Return the series with the start that the evidence chose."""
    parts = []
    for part in series.usable:
        first = part[0]
        if rest and not first.anchored:
            parts.append(counted_from_rest(part, series.before(part)))
        elif first.anchored and not rest:
            free = (s._replace(u=tuple(np.add(s.u, np.c_[list(s.origin)]))) for s in part)
            parts.append(tuple(s._replace(origin=(), at_rest=False, quiet=s.at_rest) for s in free))
        else:
            parts.append(tuple(part))
    return replace(series, parts=tuple(parts))
