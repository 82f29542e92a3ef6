"""The report's opening: each channel in plain words, and what to do next."""

from collections.abc import Sequence

from bumptest_common.schema import Document
from bumptest_common.words import per
from identification.model import wording
from identification.model.findings import grouped_texts
from identification.report.page import Block, Facts, Points, Table

_NEXT = {
    "A": "Use it: “bumptest tune” gives PI and PID settings, and “bumptest export-model” a file "
    "for other tools. It holds over the range that was tested.",
    "B": "Tune conservatively, as “bumptest tune” does. For a better grade, follow any "
    "warnings, or test for longer.",
    "C": "Use it to plan a better test, as the warnings say. Settings from it are a first guess.",
    "C, nonlinear": "Use its curves: “bumptest tune” gives settings for the whole tested range, "
    "and a gain schedule. Exports hold only near the operating point.",
    "D": "Do not tune or control on it. Deal with the warnings, and test again.",
}
_NAMED_FACTS = "oscillation", "unstable pole"
_MOST_NAMED = 4
_MOST_BOXES = 4
_MOST_COLUMNS = 8


def _gain_unit(channel: Document, units: dict[str, str]) -> str:
    unit = per(units[channel["output"]], units[channel["input"]])
    return f"{unit} per s".strip() if channel["integrating"] else unit


def verdict(documents: Sequence[Document]) -> list[Block]:
    """A few channels get a box each. More would bury the figures, so they share a table."""
    channels = [(own, channel) for own in documents for channel in own["channels"]]
    blocks: list[Block] = [
        Table(*table, wording.MATRIX_KEY)
        for own in documents
        if len(own["channels"]) > wording.UNIT
        for table in wording.matrix(own, _MOST_COLUMNS)
    ]
    if len(channels) <= _MOST_BOXES:
        blocks = [_box(*each) for each in channels]
    else:
        blocks.append(_table([each for each in channels if not each[1].get("absent")]))
    blocks.append(Points(_next_steps(documents), "What to do next"))
    if warnings := grouped_texts(documents):
        blocks.append(Points(warnings, "Warnings", abnormal=True))
    return blocks


def _box(document: Document, channel: Document) -> Facts:
    units = wording.units_of(document)
    return Facts(
        [
            *wording.facts(channel, document["dt"], _gain_unit(channel, units)),
            *wording.forms(channel),
        ],
        wording.verdict(channel),
        wording.effect(channel, units),
        abnormal=channel["grade"] == "D" and not channel.get("absent"),
    )


def _table(channels: list[tuple[Document, Document]]) -> Table:
    rows = []
    for document, channel in channels:
        unit = _gain_unit(channel, wording.units_of(document))
        facts = wording.facts(channel, document["dt"], unit)
        texts = [f"{label}:\n{text}" if label in _NAMED_FACTS else text for label, text in facts]
        gain, *lags, dead_time = texts or ("not known", "")
        lags += ["inverse response"] * (channel.get("inverse_response", False) and bool(texts))
        grade = f"{channel['grade']}, {wording.GRADES[channel['grade']]}"
        names = f"{channel['input']} → {channel['output']}"
        rows.append((names, grade, gain.replace(" (95 % CI: ", "\n("), "\n".join(lags), dead_time))
    return Table(
        ("channel", "grade", "gain", "time constants", "dead time"),
        rows,
        "Steady-state gains and times, with 95 % confidence intervals in brackets.",
        [index for index, (_, channel) in enumerate(channels) if channel["grade"] == "D"],
    )


def _next_steps(documents: Sequence[Document]) -> list[str]:
    channels = [channel for own in documents for channel in own["channels"]]
    channels = [own for own in channels if not own.get("absent")] or channels
    lines, kinds = [], [c["grade"] + ", nonlinear" * wording.known_but_curved(c) for c in channels]
    for grade, step in _NEXT.items():
        names = [
            f"{c['input']} → {c['output']}"
            for c, own in zip(channels, kinds, strict=True)
            if own == grade
        ]
        if len(names) == len(channels):
            return [step]
        if names:
            which = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} channels"
            lines.append(f"Grade {grade} ({which}). {step}")
    return lines
