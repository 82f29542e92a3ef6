"""What needs an operator, in the one form that every front end gets."""

from collections.abc import Iterable
from datetime import UTC, datetime
from enum import StrEnum

from pydantic import Field

from bumptest_common.messages import Mention, Message
from bumptest_common.structs import Struct
from experiments.engine.standing import Standing, standing_text
from experiments.engine.states import Outcome, PlantState, Status
from experiments.runs.live.markers import Marker


class Code(StrEnum):
    ATTENTION = "attention"
    """A run has ended in any way but an undisturbed return, and nobody has acknowledged that."""
    NOT_SAFE = "not-safe"
    """The same, and latched: a safe write failed."""
    LEFT_IN_TEST = "left-in-test"
    """The same, and latched: a crash or a stall was too long ago to write anything unasked."""
    CRASHED = "crashed"
    OVERDUE = "overdue"
    SILENT_WORKER = "silent-worker"
    RECORD = "record"
    CAMPAIGN = "campaign"
    SERVICE = "service"


ENDINGS = (Code.ATTENTION, Code.NOT_SAFE, Code.LEFT_IN_TEST)
"""The alerts that stand until someone acknowledges them."""


class EarlierEnding(Struct):
    run: int | None
    status: Status
    cause: str


class Alert(Struct):
    """Something that needs an operator."""

    code: Code | None = None
    """None in the report of a recovery that has left nothing to do."""
    run: int | None
    plant: str | None
    campaign: int | None = None
    status: Status | None = None
    plant_state: PlantState | None = None
    latched: bool
    ended_at: str | None = None
    standing: Standing | None = None
    earlier: list[EarlierEnding] = Field([], description="The plant's others, unacknowledged too.")
    cause: str | None = None
    problem: str | None = None
    message: str = Field(description="The cause, and the commands that deal with it.")


def alert(
    code: Code, cause: str, run: int | None = None, plant: str | None = None, way_out: str = ""
) -> Alert:
    """`message` adds the commands that help, which a front end with buttons leaves out."""
    problem = f"{cause}. {way_out}" if way_out else cause
    return Alert(
        code=code,
        run=run,
        plant=plant,
        status=None,
        plant_state=None,
        latched=False,
        ended_at=None,
        standing=None,
        earlier=[],
        cause=cause,
        problem=problem,
        message=problem,
    )


def report_on(marker: Marker, problem: str | None = None) -> Alert:
    """Say how a run ended, where its plant stands, and what an operator must still do about it."""
    ending, number = marker.ending, marker.run_id
    assert ending is not None
    state, run = ending.plant_state, "a run" if number is None else f"run {number}"
    cause = f"{run}, an import, was {ending.status}"
    if marker.plant is not None:
        outcome = Outcome(ending.status, ending.reason, state)
        cause = f"{run} on {marker.plant}: {outcome.describe()}"
    code, way_out = Code.RECORD if problem else None, None
    if marker.needs_attention:
        code = Code.ATTENTION
        way_out = remedy(number or marker.plant, state, latched=marker.latched)
    if marker.latched:
        code = Code.LEFT_IN_TEST if state == PlantState.IN_TEST else Code.NOT_SAFE
    lines = [cause, *standing_lines(ending.standing), way_out, problem]
    return Alert.of(
        ending,
        code=code,
        run=number,
        plant=marker.plant,
        latched=marker.latched,
        ended_at=datetime.fromtimestamp(ending.ended_at, UTC).isoformat(),
        standing=ending.standing,
        earlier=[],
        cause=cause,
        problem=problem,
        message="\n".join(filter(None, lines)),
    )


def standing_lines(standing: Standing | None) -> list[str]:
    if standing is None:
        return []
    left = f"As left: {standing_text(standing.signals)}" if standing.signals else None
    return [line for line in (standing.message, left) if line]


def one_for_each_plant(alerts: list[Alert]) -> list[Alert]:
    """Fold the endings that wait on a plant into its latch, or else into the newest of them."""
    folded = [each for each in alerts if each.code not in ENDINGS]
    endings: dict[str, list[Alert]] = {}
    for each in sorted(alerts, key=lambda each: (each.latched, each.run or 0)):
        if each.code in ENDINGS:
            endings.setdefault(str(each.plant).casefold(), []).append(each)
    for *others, last in endings.values():
        also = ", ".join(f"run {each.run} ({each.status})" for each in others)
        more = f"\nNot acknowledged either: {also}" * bool(others)
        folded.append(Alert.of(last, earlier=others, message=last.message + more))
    return folded


def refusal(plant: str, earlier: Iterable[Marker], *, unattended: bool) -> str | None:
    """Say why no run may start on a plant, going by the markers of the runs before it."""
    for marker in sorted(earlier, key=lambda marker: (not marker.latched, -(marker.run_id or 0))):
        number = marker.run_id
        if marker.left_in_test:
            return f"run {number} left {plant} in a test; run `bumptest recover` first"
        if marker.ending and (marker.latched or (unattended and marker.needs_attention)):
            way_out = remedy(number, marker.ending.plant_state, latched=marker.latched)
            state = "is latched by" if marker.latched else "needs attention after"
            return Message("{} {} run {}. {}", plant, state, number, way_out)
    return None


def remedy(which: int | str | None, state: PlantState | None, *, latched: bool = True) -> str:
    """Word the way out, for a run's number or a plant's name."""
    if latched and state == PlantState.IN_TEST:
        return (
            f"See to the plant, then run `bumptest recover {which}` for the safe values, "
            f"or `bumptest recover {which} --leave` to leave it as it is"
        )
    acknowledge = Mention("acknowledge", f"run `bumptest acknowledge {which}`")
    return Message("See to the plant, then {}", acknowledge)
