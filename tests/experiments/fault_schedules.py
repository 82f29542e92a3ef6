"""Seeded schedules of faults and operators, judged by what the rig saw and not by the engine."""

import math
import random

from experiments.engine.control import Request
from experiments.engine.quality import Quality
from experiments.engine.states import Outcome
from experiments.runs.live.alerts import one_for_each_plant, refusal, report_on
from experiments.runs.live.markers import Marker
from tests.experiments.control_room import (
    AUTO,
    ENABLE,
    MANUAL,
    MODE,
    POSITION,
    UNLOCK,
    ControlRoom,
    word,
)
from tests.experiments.rigs import SAFE, experiment

RUNS = 3
INTERVAL_S = 5.0
RESOLUTION = 0.1
ROUNDED = 0.86
"""What may pass for rounding: a hundredth of the valve's range."""
RECOVER_WITHIN_S = 60.0
LATCHED = ("not-safe", "in-test")


def random_plant(rng):
    """Return what `ControlRoom` takes besides an experiment: parts of a plant file."""
    parts = [part for part in (POSITION, ENABLE) if rng.random() < 0.4]
    valve = {
        "max_rate_per_s": rng.choice([None, 2.0, 4.0]),
        "rewrite_every": rng.choice([None, None, 3]),
    }
    level = {"frozen_after": rng.choice(["12s", None]), "trip_delay": rng.choice([0, 0, 0, 2])}
    safety = {
        "grace": rng.choice([0, 4, 12, 12]),
        "write_attempts": rng.randint(1, 3),
        "readback_wait": rng.choice([0, 0.5, 2]),
        "recover_within": RECOVER_WITHIN_S,
        "heartbeat": rng.choice([None, word(9, period="2s")]),
    }
    steps = [step for step in (MODE, UNLOCK) if rng.random() < 0.3]
    keys = {"inputs": {"valve": valve}, "outputs": {"level": level}}
    return [*parts, keys | {"safety": safety, "take_over": steps}]


def random_experiment(rng):
    if rng.random() < 0.03:
        return experiment(INTERVAL_S, excite=None, hold=None, duration=50)
    relative = rng.random() < 0.25
    levels = [40.0 if relative else rng.choice([5.0, 40.0, 60.0, 90.0])]
    for _ in range(9):
        levels.append(min(90.0, max(5.0, levels[-1] + rng.uniform(-10, 10))))
    levels = [levels[0] + (7 if levels[0] < 50 else -7), *levels[:-1]]
    levels = [level - 40 * relative for level in levels]
    return experiment(
        INTERVAL_S,
        levels,
        oversample=rng.choice([1, 1, 3]),
        settle=rng.choice([0, 0, 7]),
        excite={"valve": {"base": levels[0], "relative": relative}},
        hold=rng.choice([None, {"heater": 25.0}]),
    )


def random_rig(rng, document, plant, left=None):
    """`left` is the rig of the run before, unless a person has put its plant right."""
    rig = ControlRoom(document, *plant)
    if left:
        rig.values |= {name: left.values[name] for name in (*SAFE, "mode", "unlock")}
        rig.position = rig.values["valve"]
    rig.timeout_s = rng.choice([0.0, 0.3, 2.0])
    rig.travel_per_s, rig.bias = rng.choice([math.inf, 20, 8]), rng.choice([0, -1.5])
    rig.pid_per_s = rng.choice([0, 0.1]) if "mode" in rig.plant.take_over else 0
    rig.device_holds = rng.choice([rig.device_holds] * 5 + [halves, halves, clamped])
    rig.sensors["level"] = wander
    for _ in range(rng.choice([0, 0, 1, 1, 2, 3, 4, 5])):
        add_fault(rig, rng, 0.0)
    return rig


def halves(value):
    return round(2 * value) / 2


def clamped(value):
    return min(max(value, 8.0), 65.0)


def wander(time_s):
    """A swell, and noise."""
    return 50 + math.sin(time_s) + 0.5 * math.sin(1e4 * time_s**2)


def add_fault(rig, rng, from_s):
    start_s = from_s + rng.choice([rng.uniform(0, 70), INTERVAL_S * rng.randrange(12)])
    end_s = start_s + rng.choice([0.1, 1.5, 3, 8, 20, math.inf])
    name = rng.choice(list(SAFE))

    def during(key, value, afterwards):
        rig.at(start_s, **{key: value})
        rig.at(end_s, **{key: afterwards})

    def level(value):
        during("sensors", {"level": lambda _: value}, {"level": wander})

    def pause():
        rig.ask_at(start_s, Request.PAUSE)
        rig.ask_at(min(end_s, start_s + 30), Request.RESUME)

    def sometime(action):
        """At a time, or between any two calls: the narrow windows are the dangerous ones."""
        if rng.random() < 0.5:
            rig.at(start_s, action)
        else:
            rig.after_call[rig.calls + rng.randint(1, rng.choice([12, 120]))] = action

    def switch():
        sometime(lambda: rig.operate(allowed=0.0))
        rig.operate_at(end_s, allowed=1.0)

    def change_mode():
        if "mode" in rig.plant.take_over:
            rig.operate(mode=MANUAL if rig.values["mode"] == AUTO else AUTO)

    moved = rng.choice([round(rng.uniform(-20, 120), 1), round(rng.uniform(5, 50), 1), SAFE[name]])
    stall_s = rng.choice([0.7, 3, 17, 100])
    late_acts = [
        lambda: rig.control.ask(Request.ABORT),
        lambda: rig.control.ask(Request.HANDS_OFF),
        lambda: rig.operate(allowed=0.0),
        lambda: rig.operate(valve=moved),
        change_mode,
    ]
    faults = [
        lambda: rig.outage(start_s, end_s),
        lambda: rig.outage(start_s, end_s),
        lambda: during("deaf", {name}, set()),
        lambda: during("refusing", {rng.choice([name, "@heartbeat", "mode", "unlock"])}, set()),
        lambda: during("mute", True, False),
        lambda: during("busy", True, False),
        lambda: during("travel_per_s", 0, 20),
        lambda: level(rng.choice([101.0, -1.0, math.nan, math.inf, 50.0])),
        lambda: level(101.0),
        lambda: rig.set_at(start_s, flow=math.nan),
        lambda: rig.set_at(start_s, allowed=math.nan),
        lambda: rig.set_at(start_s, ready=0.0),
        lambda: rig.at(start_s, crashes=rng.randint(1, 4)),
        lambda: rig.at(start_s, problem="nowhere to keep samples"),
        lambda: rig.ask_at(start_s, Request.ABORT),
        lambda: rig.ask_at(start_s, Request.HANDS_OFF),
        lambda: rig.at(start_s, lambda: rig.sensors.clear()),
        lambda: rig.restart_at(start_s, rng.choice([2, 8, 20]), valve=rng.choice([0.0, 100.0])),
        lambda: rig.at(start_s, lambda: rig.put_back_unseen(2.5, rng.choice([3, 8, 20]))),
        lambda: rig.at(start_s, lambda: drift(rig)),
        # The way back is short, so it gets acts of its own.
        *[lambda: setattr(rig, "on_return", rng.choice(late_acts))] * 2,
        pause,
        switch,
        lambda: sometime(change_mode),
        *[lambda: sometime(lambda: rig.operate(**{name: moved}))] * 3,
        *[lambda: sometime(lambda: rig.stall(stall_s))] * 2,
        *[lambda: sometime(lambda: setattr(rig, "dead", True))] * 2,
    ]
    rng.choice(faults)()


def drift(rig):
    """An untested heater moves under a controller of its own."""
    if "heater" not in rig.plan.levels and "heater" not in {name for _, name, _ in rig.writes}:
        rig.operate(heater=round(30 + 5 * math.sin(rig.time_s), 1))
        rig.at(rig.time_s + 2, lambda: rig.time_s < 500 and drift(rig))


def restart_until_settled(rig, rng):
    """Bring processes up, each of which may die too, until one has dealt with the plant."""
    while True:
        rig.dead = False
        if rng.random() < 0.3:
            rig.operate(**{rng.choice(list(SAFE)): round(rng.uniform(5, 50), 1)})
        if rng.random() < 0.3:
            add_fault(rig, rng, rig.time_s - 10)
        rig.stall(rng.choice([2, 20, 200]))
        late, writes = rig.time_s - rig.pulsed_s > RECOVER_WITHIN_S, len(rig.writes)
        state, _ = rig.recover(asked=False)
        assert not late or (state, len(rig.writes)) == ("in-test", writes)
        if not rig.dead:
            return state


def check_moves(rig, status):
    plant = rig.plant
    if rate := plant.inputs["valve"].max_rate_per_s:
        # A write that failed leaves the valve where it was, so compare with what was last read.
        signal, reach = plant.command_of("valve"), rate * INTERVAL_S + ROUNDED
        for time_s, value in rig.writes_to("valve"):
            seen = [v[signal] for t, v in rig.reads if t <= time_s and signal in v][-8:]
            assert value == SAFE["valve"] or min(abs(value - each) for each in seen) <= reach
    prompt = not plant.outputs["level"].trip_delay_s
    for time_s, values in rig.reads:
        if (prompt and values.get("level") in (101, -1)) or values.get("ready") == 0:
            later = [(n, value) for t, n, value in rig.writes if t > time_s and n in SAFE]
            assert all(value == SAFE[name] for name, value in later)
            break
    if "mode" in plant.take_over and rig.plan.levels and status == "completed":
        order = [name for _, name, _ in rig.writes if name in ("mode", "valve")]
        assert "mode" not in order[order.index("valve") : len(order) - order[::-1].index("valve")]


def check_ending(rig, state):
    """Someone may move an input again after it was last seen right, so go by that reading."""
    plant, tested = rig.plant, rig.plan.levels
    last = {name: value for _, values in rig.reads for name, value in values.items()}
    sent = {name: value for _, name, value in rig.writes}
    found = rig.columns.get("details", {}).get("found", {})
    slack = ROUNDED if rig.anyone_acted or rig.device_holds is halves else 1e-9
    if state == "untouched":
        assert rig.writes == rig.beats == []
    elif state == "safe":
        assert all(abs(last[plant.command_of(n)] - SAFE[n]) <= slack for n in SAFE)
        assert abs(last["valve"] - SAFE["valve"]) <= plant.inputs["valve"].tolerance + slack
    elif state == "restored":
        held = {n: rig.device_holds(v) if n == "valve" else v for n, v in sent.items()}
        assert all(v in (sent.get(n, v), held.get(n)) for n, v in found.items())
        assert "heater" in tested or "heater" not in sent
        assert sent.get("unlock", 0) == 0
        if "mode" in sent:
            assert last["mode"] == AUTO
        elif "unlock" not in sent:
            moved = found.keys() & sent.keys()
            held = {n: rig.device_holds(found[n]) if n == "valve" else found[n] for n in moved}
            assert all(abs(last[plant.command_of(n)] - held[n]) <= slack for n in moved)
    elif state == "released":
        # A recovery cannot tell a controller's last move before manual from a person's, nor can
        # anyone know what became of a write, or the device's answer, that was out of sight.
        unsure = (rig.recovering and "mode" in sent) or rig.out_of_sight
        # A clamp that pulls the valve back from where it was found looks like a person's move.
        unsure = unsure or (rig.device_holds is clamped and not 8 <= found.get("valve", 8) <= 65)
        assert rig.anyone_acted or rig.control.hands_off or unsure
    else:
        assert state in LATCHED
    assert not rig.seen_taken or state in ("released", "untouched", *LATCHED)


def check_samples(rig, status):
    assert [sample.tick for sample in rig.samples] == list(range(len(rig.samples)))
    if "valve" not in rig.plan.levels or not rig.samples:
        return
    seen = {name: {v[name] for _, v in rig.reads if name in v} for name in ("valve", "level")}
    scheduled = iter(rig.plan.starting_at(rig.columns["details"]["found"]).levels["valve"])
    slack = ROUNDED if rig.anyone_acted or rig.device_holds in (halves, clamped) else RESOLUTION
    for sample in rig.samples:
        valve, _, level, *_ = sample.measured
        target = None if sample.quality & Quality.PAUSED else next(scheduled)
        assert sample.scheduled_s == sample.tick * INTERVAL_S
        assert math.isnan(valve) or valve in seen["valve"]
        if rig.plan.experiment.oversample == 1:
            assert math.isnan(level) or level in seen["level"]
        if sample.quality == Quality.GOOD:
            assert all(map(math.isfinite, sample.measured))
            assert abs(valve - target) <= rig.plant.inputs["valve"].tolerance + slack
            assert -1e-9 <= sample.actual_s - sample.scheduled_s <= INTERVAL_S / 10 + 1e-9
    if status == "completed":
        assert next(scheduled, None) is None


def run_and_check(rig, rng, marker):
    """Run one test, with its recoveries, end its marker as a process would, and return how."""
    outcome = rig.run()
    status, reason, state = outcome
    try:
        if rig.dead:
            armed = rig.stored is not None and rig.plan.levels
            status, state = "interrupted", restart_until_settled(rig, rng) if armed else "untouched"
            marker.end(Outcome(status, reason, state))
        else:
            marker.end(outcome, disturbed=rig.engine.disturbed(outcome))
            assert "internal error" not in str(reason) or "in the driver" in reason
            assert (status in ("completed", "aborted")) >= (state == "restored")
            assert (status in ("completed", "aborted")) <= (state not in ("safe", *LATCHED))
        if state in LATCHED and rng.random() < 0.5:
            state, _ = rig.recover(asked=True)
            state = "not-safe" if rig.dead else state
        assert rig.wrongs == []
        check_moves(rig, status)
        check_ending(rig, state)
        check_samples(rig, status)
    except AssertionError as error:
        error.add_note(f"{status}, {state}: {reason}")
        raise
    return str(status), str(state)


def play(seed):
    """Start a few runs on one plant, most of them a campaign's, and return how each ended.

    This takes the rules from the product, and none of its files: `campaign_schedules.py` does.
    """
    rng, endings, markers = random.Random(seed), [], []
    plant, left, owed = random_plant(rng), None, False
    for number in range(1, RUNS + 1):
        if owed and rng.random() < 0.5:
            for marker in markers:
                marker.acknowledged_at = 1.0
            left, owed = None, False
        unattended = rng.random() < 0.75
        if refusal("rig", markers, unattended=unattended):
            endings.append(("held", "unattended" if unattended else "latched"))
            continue
        rig = left = random_rig(rng, random_experiment(rng), plant, left)
        markers.append(marker := Marker("", run_id=number, plant="rig", plant_text="a device"))
        try:
            assert not (unattended and owed), "a campaign has started after an act or a trip"
            endings.append(run_and_check(rig, rng, marker))
            owed |= rig.needs_a_person
            alerts = one_for_each_plant([report_on(m) for m in markers if m.needs_attention])
            assert alerts or not owed, "the plant needs a person, and has no alert"
            assert len(alerts) <= 1
            owed |= bool(alerts)
        except AssertionError as error:
            error.add_note(f"seed {seed}, run {number}")
            raise
    return endings
