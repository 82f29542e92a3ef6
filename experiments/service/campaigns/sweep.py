"""What a sweep is for: each channel's gain and lag against the operating point."""

from collections.abc import Sequence

from bumptest_common.schema import Document

_KEPT = "identification", "input", "output", "grade", "gain", "time_constants_s", "dead_time_s"


def against_operating_point(
    planned: Sequence[Document], done: Sequence[Document]
) -> list[Document]:
    """Return a round's models, channel by channel, each `at` the levels that the sweep changes.

    `planned` are the campaign's steps, and `done` those of the round. Without a sweep it is empty.
    """
    points = [step.get("operating_point", {}) for step in planned]
    names = dict.fromkeys(name for point in points for name in point)
    swept = [name for name in names if len({point.get(name) for point in points}) > 1]
    rows = [
        {key: model[key] for key in _KEPT} | {"step": step["step"], "at": at}
        for step in done
        if (
            at := {
                name: points[step["step"] - 1][name]
                for name in swept
                if name in points[step["step"] - 1]
            }
        )
        for model in step["models"]
    ]
    channels = list(dict.fromkeys((row["input"], row["output"]) for row in rows))
    return sorted(
        rows, key=lambda row: (channels.index((row["input"], row["output"])), *row["at"].values())
    )
