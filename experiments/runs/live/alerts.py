"""What needs an operator, in the one form that every front end gets."""

from collections.abc import Iterable
from datetime import UTC, datetime
from enum import StrEnum

from bumptest_common.messages import Mention, Message
from bumptest_common.schema import Document
from experiments.engine.standing import standing_text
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


def alert(
    code: Code, cause: str, run: int | None = None, plant: str | None = None, way_out: str = ""
) -> Document:
    """`message` adds the commands that help, which a front end with buttons leaves out."""
    problem = f"{cause}. {way_out}" if way_out else cause
    return {
        "code": code,
        "run": run,
        "plant": plant,
        "status": None,
        "plant_state": None,
        "latched": False,
        "ended_at": None,
        "standing": None,
        "earlier": [],
        "cause": cause,
        "problem": problem,
        "message": problem,
    }


def report_on(marker: Marker, problem: str | None = None) -> Document:
    """Say how a run ended, where its plant stands, and what an operator must still do about it."""
    assert marker.ending is not None
    status, reason, state = (marker.ending[key] for key in Outcome._fields)
    number, standing = marker.run_id, marker.ending["standing"]
    run = "a run" if number is None else f"run {number}"
    cause = f"{run}, an import, was {status}"
    if marker.plant is not None:
        outcome = Outcome(Status(status), reason, PlantState(state))
        cause = f"{run} on {marker.plant}: {outcome.describe()}"
    code, way_out = Code.RECORD if problem else None, None
    if marker.needs_attention:
        code, way_out = (
            Code.ATTENTION,
            remedy(number or marker.plant, state, latched=marker.latched),
        )
    if marker.latched:
        code = Code.LEFT_IN_TEST if state == PlantState.IN_TEST else Code.NOT_SAFE
    lines = [cause, *standing_lines(standing), way_out, problem]
    return alert(Code.RECORD, cause, number, marker.plant) | {
        "code": code,
        "status": status,
        "plant_state": state,
        "latched": marker.latched,
        "ended_at": datetime.fromtimestamp(marker.ending["ended_at"], UTC).isoformat(),
        "standing": standing,
        "problem": problem,
        "message": "\n".join(filter(None, lines)),
    }


def standing_lines(standing: Document | None) -> list[str]:
    if standing is None:
        return []
    left = standing["signals"] and f"As left: {standing_text(standing['signals'])}"
    return [line for line in (standing["message"], left) if line]


def one_for_each_plant(alerts: list[Document]) -> list[Document]:
    """Fold the endings that wait on a plant into its latch, or else into the newest of them."""
    folded = [each for each in alerts if each["code"] not in ENDINGS]
    endings: dict[str, list[Document]] = {}
    for each in sorted(alerts, key=lambda each: (each["latched"], each["run"] or 0)):
        if each["code"] in ENDINGS:
            endings.setdefault(each["plant"].casefold(), []).append(each)
    for *others, last in endings.values():
        earlier = [{key: each[key] for key in ("run", "status", "cause")} for each in others]
        also = ", ".join(f"run {each['run']} ({each['status']})" for each in others)
        more = f"\nNot acknowledged either: {also}" * bool(others)
        folded.append(last | {"earlier": earlier, "message": last["message"] + more})
    return folded


def refusal(plant: str, earlier: Iterable[Marker], *, unattended: bool) -> str | None:
    """Say why no run may start on a plant, going by the markers of the runs before it."""
    for marker in sorted(earlier, key=lambda marker: (not marker.latched, -(marker.run_id or 0))):
        number = marker.run_id
        if marker.left_in_test:
            return f"run {number} left {plant} in a test; run `bumptest recover` first"
        if marker.ending and (marker.latched or (unattended and marker.needs_attention)):
            way_out = remedy(number, marker.ending["plant_state"], latched=marker.latched)
            state = "is latched by" if marker.latched else "needs attention after"
            return Message("{} {} run {}. {}", plant, state, number, way_out)
    return None


def remedy(which: int | str | None, state: str, *, latched: bool = True) -> str:
    """Word the way out, for a run's number or a plant's name."""
    if latched and state == PlantState.IN_TEST:
        return (
            f"See to the plant, then run `bumptest recover {which}` for the safe values, "
            f"or `bumptest recover {which} --leave` to leave it as it is"
        )
    acknowledge = Mention("acknowledge", f"run `bumptest acknowledge {which}`")
    return Message("See to the plant, then {}", acknowledge)
