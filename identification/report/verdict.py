"""The report's opening: each channel in plain words, and what to do next."""

from collections.abc import Sequence

from bumptest_common.schema import Document
from identification.figures.style import per
from identification.report.page import Block, Facts, Points, Table
from identification.results import wording

_NEXT = {
    "A": "Use it: “bumptest tune” gives PI and PID settings, and “bumptest export-model” a file "
    "for other tools. It holds over the range that was tested.",
    "B": "Use it with some margin, as “bumptest tune” does. For a better grade, follow any "
    "warnings, or test for longer.",
    "C": "Use it to plan a better test, as the warnings say. Settings from it are a first guess.",
    "D": "Do not tune or control on it. Put right what the warnings name, and test again.",
}
_MOST_NAMED = 4
_MOST_BOXES = 4


def _gain_unit(channel: Document, units: dict[str, str]) -> str:
    unit = per(units[channel["output"]], units[channel["input"]])
    return f"{unit} per s".strip() if channel["integrating"] else unit


def verdict(documents: Sequence[Document]) -> list[Block]:
    """A few channels get a box each. More would bury the figures, so they share a table."""
    channels = [(own, channel) for own in documents for channel in own["channels"]]
    blocks: list[Block] = [_table(channels)]
    if len(channels) <= _MOST_BOXES:
        blocks = [_box(*each) for each in channels]
    blocks.append(Points(_next_steps(documents), "What to do next"))
    if warnings := list(dict.fromkeys(text for own in documents for text in own["warnings"])):
        blocks.append(Points(warnings, "Warnings", abnormal=True))
    return blocks


def _box(document: Document, channel: Document) -> Facts:
    units = wording.units_of(document)
    return Facts(
        list(wording.facts(channel, document["dt"], _gain_unit(channel, units))),
        wording.verdict(channel),
        wording.effect(channel, units),
        abnormal=channel["grade"] == "D",
    )


def _table(channels: list[tuple[Document, Document]]) -> Table:
    rows = []
    for document, channel in channels:
        box = _box(document, channel)
        texts = [
            f"{label}:\n{text}" if label == "oscillation" else text for label, text in box.rows
        ]
        gain, *lags, dead_time = texts or ("no effect could be seen", "")
        grade = f"{channel['grade']}, {wording.GRADES[channel['grade']]}"
        names = f"{channel['input']} → {channel['output']}"
        rows.append((names, grade, gain.replace(" (95 %: ", "\n("), "\n".join(lags), dead_time))
    return Table(
        ("channel", "grade", "gain", "time constants", "dead time"),
        rows,
        "The gain is the lasting change when the input rises by 1. Intervals are 95 %.",
        [index for index, (_, channel) in enumerate(channels) if channel["grade"] == "D"],
    )


def _next_steps(documents: Sequence[Document]) -> list[str]:
    channels = [channel for own in documents for channel in own["channels"]]
    lines = []
    for grade, step in _NEXT.items():
        names = [f"{c['input']} → {c['output']}" for c in channels if c["grade"] == grade]
        if len(names) == len(channels):
            return [step]
        if names:
            which = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} channels"
            lines.append(f"Grade {grade} ({which}). {step}")
    return lines
