"""What one step of an input cannot show."""

from collections.abc import Iterator

from bumptest_common.durations import format_duration
from bumptest_common.words import counted
from identification.model.channel import Channel
from identification.model.findings import finding
from identification.model.schema import Finding
from identification.numerics.series import Series


def on_single_step(
    channel: Channel, series: Series, index: int, rest_stated: bool
) -> Iterator[Finding]:
    if not series.is_step_test:
        return
    moves = [series.steps_of(column).tolist() for column in range(len(series.input_names))]
    if len(moves[index]) == 1:
        yield from _on_late_answer(channel, series, moves, moves[index][0])
        if not rest_stated:
            yield from _on_unseen_start(channel, series, moves[index][0])


def _on_late_answer(
    channel: Channel, series: Series, moves: list[list[int]], moved: int
) -> Iterator[Finding]:
    """A long wait proves little: anything else may have happened meanwhile."""
    wait = channel.dead_time_s / series.dt
    for name, rows in zip(series.input_names, moves, strict=True):
        if any(moved < row <= moved + wait + 1 for row in rows):
            text = f"the output responds only after {name} has moved too, which may be the cause."
            remedy = f"Move {channel.input} once more, on its own."
            yield finding("late-answer", "C", text, remedy, other_input=name)
            return
    if wait > series.longest / 10 and channel.dead_time_s > 2 * sum(channel.time_constants_s) > 0:
        text = (
            f"the output responds to the only step {format_duration(channel.dead_time_s)} late, "
            "and a change of load would look the same."
        )
        yield finding("late-answer", "B", text, "Step back to confirm it.")


def _on_unseen_start(channel: Channel, series: Series, moved: int) -> Iterator[Finding]:
    """What is left of an earlier upset fades just as the response grows, and adds to the gain."""
    first = series.segments[0]
    if not first.at_rest or channel.input in first.part.before:
        return
    rows = moved - first.start
    if rows * series.dt < max(channel.time_constants_s, default=0.0) / 5:
        yield finding(
            "rest-assumed",
            "A",
            f"the log has only {counted(rows, 'sample')} before the step, so the plant is taken to "
            "have been at rest. If it was still moving, the gain is wrong by what remained.",
            "",
            ("To confirm the rest", "initial", "rest"),
            samples=rows,
        )
