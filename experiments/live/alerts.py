"""What needs an operator, in the one form that every front end gets."""

from enum import StrEnum

from bumptest_common.messages import Mention, Message
from bumptest_common.schema import Document
from experiments.engine.states import Outcome, PlantState, Status
from experiments.live.markers import Marker


class Code(StrEnum):
    NOT_SAFE = "not-safe"
    """A safe write failed."""
    LEFT_IN_TEST = "left-in-test"
    """A crash or a stall was too long ago for the plant to be made safe unasked."""
    CRASHED = "crashed"
    OVERDUE = "overdue"
    SILENT_WORKER = "silent-worker"
    RECORD = "record"
    CAMPAIGN = "campaign"
    SERVICE = "service"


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
        "cause": cause,
        "problem": problem,
        "message": problem,
    }


def report_on(marker: Marker, problem: str | None = None) -> Document:
    """Say how a run ended, and what an operator must still do about it."""
    assert marker.ending is not None
    status, reason, state = (marker.ending[key] for key in Outcome._fields)
    number, code = marker.run_id, Code.RECORD if problem else None
    run = "a run" if number is None else f"run {number}"
    words = f"{run}, an import, was {status}"
    if marker.plant is not None:
        outcome = Outcome(Status(status), reason, PlantState(state))
        words = f"{run} on {marker.plant}: {outcome.describe()}"
    if marker.latched:
        code = Code.LEFT_IN_TEST if state == PlantState.IN_TEST else Code.NOT_SAFE
    report = alert(Code.RECORD, words, number, marker.plant, remedy(number, state) * marker.latched)
    return report | {
        "code": code,
        "status": status,
        "plant_state": state,
        "latched": marker.latched,
        "problem": problem,
        "message": "\n".join(filter(None, [report["message"], problem])),
    }


def remedy(run: int | None, state: str) -> str:
    """Word the way out of a latch."""
    if state == PlantState.IN_TEST:
        return (
            f"See to the plant, then run `bumptest recover {run}` for the safe values, "
            f"or `bumptest recover {run} --leave` to leave it as it is"
        )
    acknowledge = Mention("acknowledge", f"run `bumptest acknowledge {run}`")
    return Message("See to the plant, then {}", acknowledge)
