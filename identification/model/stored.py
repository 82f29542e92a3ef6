"""A model to its file and back. Only this module knows how the file lays out a channel."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bumptest_common.errors import InputError
from bumptest_common.schema import validate
from identification.model.channel import Channel, as_pairs
from identification.model.details import ChannelDetails, Gain
from identification.model.entry import Entry
from identification.model.findings import text_of
from identification.model.gain import GainCurve
from identification.model.model import GradedChannel, PlantModel
from identification.model.schema import (
    EXTENDED,
    FORMAT,
    Characteristics,
    Ensemble,
    GainPoint,
    ModelChannel,
    ModelFacts,
    ModelResult,
)
from identification.model.state_space import check_shared_states

MOST_FILE_BYTES = 200_000_000
_ROUNDING = 1e-3
"""How far a derived figure may differ, since another machine rounds close roots otherwise."""


def to_result(model: PlantModel) -> ModelResult:
    return ModelResult(
        **_shared(model, ModelFacts),
        format=EXTENDED if model.transforms or model.dvs or model.edits else FORMAT,
        warnings=[text_of(finding) for finding in model.findings],
        channels=[_entry_of(channel) for channel in model.channels],
    )


def load(path: str | Path) -> PlantModel:
    try:
        with Path(path).open("rb") as file:
            content = file.read(MOST_FILE_BYTES + 1)
        if len(content) > MOST_FILE_BYTES:
            raise InputError(f"it is larger than the limit of {MOST_FILE_BYTES:,} bytes")
        return from_document(json.loads(content))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not JSON ({error}); make one with bumptest identify --save"
        ) from None


def from_document(document: Any) -> PlantModel:
    """Read a model's JSON, or an identification's, whose `result` that is."""
    match document:
        case {"result": dict(result)}:
            return from_document(result)
        case {"format": int(number) | float(number)} if number > EXTENDED:
            raise InputError(
                f"the model has format {number}, and this release reads up to {EXTENDED}; "
                "upgrade bumptest"
            )
        case {"format": int() | float()}:
            return from_result(validate(ModelResult, document, "the model is damaged"))
    raise InputError("this is no bumptest model; make one with bumptest identify --save")


def from_result(result: ModelResult) -> PlantModel:
    channels = [channel_of(entry, result.dt) for entry in result.channels]
    model = PlantModel(**_shared(result, ModelFacts), channels=channels)
    check_shared_states(model)
    return model


def _shared(entry: Entry, base: type[Entry]) -> dict[str, Any]:
    """Return the fields that an entry has from `base`, and the keys that no type declares."""
    return {key: getattr(entry, key) for key in base.model_fields} | (entry.model_extra or {})


def _characteristics(channel: Channel) -> Characteristics:
    return Characteristics(
        integrating=channel.integrating,
        time_constants_s=channel.time_constants_s,
        settling_time_s=channel.settling_time_s,
        inverse_response=channel.inverse_response,
        fopdt=channel.fopdt(),
        oscillations=channel.oscillations,
        poles=as_pairs(channel.poles),
        zeros=as_pairs(channel.zeros),
    )


def _entry_of(channel: GradedChannel) -> ModelChannel:
    ensemble = None
    if members := channel.members:
        ensemble = Ensemble(
            domains="".join(member.domain for member in members),
            numerators=[member.numerator.tolist() for member in members],
            denominators=[member.denominator.tolist() for member in members],
            dead_times_s=[member.dead_time_s for member in members],
        )
    return ModelChannel(
        **dict(channel.transfer_function()),
        **dict(_characteristics(channel)),
        **dict(channel.details),
        input=channel.input,
        output=channel.output,
        grade=channel.grade,
        faults=list(channel.faults),
        gain=Gain(**channel.gain_interval._asdict()),
        input_level=channel.input_level,
        gain_curve=channel.gain_points() or None,
        absent=channel.shown_absent,
        time_constant_intervals_s=[list(ends) for ends in channel.time_constant_intervals()],
        dead_time_interval_s=list(channel.dead_time_interval_s),
        covariance=channel.covariance.tolist(),
        ensemble=ensemble,
        rival=channel.rival.transfer_function() if channel.rival else None,
    )


def channel_of(entry: ModelChannel, dt: float) -> GradedChannel:
    members: tuple[Channel, ...] = ()
    names = entry.input, entry.output
    if stored := entry.ensemble:
        columns = stored.domains, stored.numerators, stored.denominators, stored.dead_times_s
        members = tuple(
            Channel.exact(*names, domain, dt, top, bottom, dead_time_s)
            for domain, top, bottom, dead_time_s in zip(*columns, strict=True)
        )
    channel = GradedChannel(
        *names,
        entry.domain,
        dt,
        np.array(entry.numerator),
        np.array(entry.denominator),
        entry.dead_time_s,
        np.array(entry.covariance),
        members,
        gain_range=(entry.gain.low, entry.gain.high),
        gain_bounded=entry.gain.bounded,
        grade=entry.grade,
        input_level=entry.input_level,
        faults=tuple(entry.faults),
        rival=Channel.of(entry.rival, dt, *names) if entry.rival else None,
        details=ChannelDetails(**_shared(entry, ChannelDetails)),
    )
    _check_derived(entry, channel)
    if entry.gain_curve:
        return replace(channel, gain_curve=_gain_curve(entry.gain_curve, channel))
    return channel


def _gain_curve(points: list[GainPoint], channel: Channel) -> GainCurve:
    lag_s = sum(channel.time_constants_s[:1]) or 1.0
    rows = [(p.at, p.gain, p.low, p.high, (p.time_constant_s or lag_s) / lag_s) for p in points]
    at, gain, low, high, slower = np.transpose(rows)
    return GainCurve(at, gain, low, high, slower)


def _check_derived(entry: ModelChannel, channel: GradedChannel) -> None:
    """Refuse a file in which one of two keys that say the same has been edited."""
    gain = entry.gain
    figures: dict[str, tuple[Any, Any]] = {
        "gain.value": (gain.value, channel.gain),
        "gain interval": (min(max(channel.gain, gain.low), gain.high), channel.gain),
    }
    for key, value in (*_characteristics(channel), ("absent", channel.shown_absent)):
        if key in entry.model_fields_set:
            figures[key] = getattr(entry, key), value
    for key, both in figures.items():
        stated, derived = (np.array(_numbers(value)) for value in both)
        slack = np.abs(derived).max(initial=0.0) if key in ("poles", "zeros") else np.abs(derived)
        if stated.shape != derived.shape or (np.abs(stated - derived) > _ROUNDING * slack).any():
            raise InputError(
                f"the model is damaged: the {key} of {channel.name} disagrees with its numerator, "
                f"denominator and dead time, which give {np.array2string(derived, precision=4):.80}"
                ". Those define the channel; undo the edit, or make the keys agree"
            )


def _numbers(value: Any) -> list[float]:
    if isinstance(value, Entry):
        value = [getattr(value, key) for key in type(value).model_fields]
    if isinstance(value, list):
        return [number for item in value for number in _numbers(item)]
    return [] if value is None else [float(value)]
