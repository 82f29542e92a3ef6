"""The report's opening: each channel in plain words, and what to do next."""

from collections.abc import Sequence

from identification.model.findings import grouped_texts
from identification.model.model import GradedChannel, PlantModel
from identification.report import model_text
from identification.report.blocks import Block, Points, Table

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


def verdict(models: Sequence[PlantModel]) -> list[Block]:
    """A few channels get a box each. More would bury the figures, so they share a table."""
    pairs = [(model, channel) for model in models for channel in model.channels]
    blocks: list[Block] = []
    if len(pairs) <= _MOST_BOXES:
        blocks += [model_text.described(c, m.units, model_text.gain_unit(m, c)) for m, c in pairs]
    else:
        for model in models:
            if len(model.channels) > model_text.MOST_DESCRIBED:
                blocks += model_text.matrix(model, _MOST_COLUMNS)
        blocks.append(_table([pair for pair in pairs if not pair[1].shown_absent]))
    blocks.append(Points(_next_steps([channel for _, channel in pairs]), "What to do next"))
    if warnings := grouped_texts(finding for model in models for finding in model.findings):
        blocks.append(Points(warnings, "Warnings", abnormal=True))
    return blocks


def _table(pairs: list[tuple[PlantModel, GradedChannel]]) -> Table:
    rows = []
    for model, channel in pairs:
        facts = model_text.facts(channel, model_text.gain_unit(model, channel))
        texts = [f"{label}:\n{text}" if label in _NAMED_FACTS else text for label, text in facts]
        gain, *lags, dead_time = texts or ("not known", "")
        lags += ["inverse response"] * (channel.inverse_response and bool(texts))
        grade = f"{channel.grade}, {model_text.GRADES[channel.grade]}"
        gain = gain.replace(" (95 % CI: ", "\n(")
        rows.append((channel.name, grade, gain, "\n".join(lags), dead_time))
    return Table(
        ("channel", "grade", "gain", "time constants", "dead time"),
        rows,
        "Steady-state gains and times, with 95 % confidence intervals in brackets.",
        [index for index, (_, channel) in enumerate(pairs) if channel.grade == "D"],
    )


def _next_steps(channels: list[GradedChannel]) -> list[str]:
    channels, lines = [channel for channel in channels if not channel.shown_absent] or channels, []
    for grade, step in _NEXT.items():
        names = [c.name for c in channels if c.grade + ", nonlinear" * c.only_nonlinear == grade]
        if len(names) == len(channels):
            return [step]
        if names:
            which = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} channels"
            lines.append(f"Grade {grade} ({which}). {step}")
    return lines
