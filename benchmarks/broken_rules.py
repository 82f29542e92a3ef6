"""Break each safety rule in a copy of the source, and see that a test fails.

    python benchmarks/broken_rules.py [WORD]

With WORD, only the rules whose description holds it. Exits with 1 if any break goes unnoticed.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
ENGINE = [
    "tests/experiments/engine/test_ownership.py",
    "tests/experiments/runs/test_crashes.py",
    "tests/experiments/engine/test_devices_answers.py",
    "tests/experiments/engine/test_starting.py",
]
FROZEN = [
    "tests/experiments/engine/test_frozen.py",
    "tests/experiments/engine/test_devices_answers.py",
]
ATTENTION = ["tests/experiments/runs/test_attention.py"]

# By file: the tests that should notice, and each rule with its source text and a broken one.
BREAKS = {
    "experiments/engine/ownership.py": (
        ENGINE,
        (
            "a moved command is someone else's",
            "elif command.watched and command.ours",
            "elif False",
        ),
        ("and is never written again", "self.released or self.abandoned(name)", "self.released"),
        ("its mode takes an input along", "if why := self.commands[mode].taken:", "if False:"),
        ("an input keeps its mode", "(any if self.handing_back else all)", "all"),
        ("no safe write while in doubt", "if self.in_doubt(name):", "if False:"),
        ("the enable switch", "switch.value == 0", "False"),
        ("no write without a reading", "for signal in filter(None, needed):", "for signal in ():"),
        ("a moved untested input is left", "command.watched and command.moved", "False"),
        ("even if it has moved back", "command.moved |=", "command.moved ="),
        ("and so is its mode", "if not mode.tested and mode.sent is None:", "if False:"),
        (
            "but not at a process trip",
            "command.moved = True, False",
            "command.moved = False, False",
        ),
        ("a lost safe write is sent if asked", "if command.unsure:", "if False:"),
    ),
    "experiments/engine/readback.py": (
        ENGINE,
        (
            "an old level is not ours",
            "command.ours, command.pending = [sent], False",
            "command.pending = False",
        ),
        ("a position may overshoot", "patience_s = travel_s(safety)", "patience_s = 0"),
        ("rounding is accepted", "most if follows and self._is_prompt(now_s) else fine", "fine"),
        ("also at the next scan", "fine if settling else 0.0", "0.0"),
        ("but no later", "fine if settling else 0.0", "fine"),
        ("a ramp may be finer than the device", "most if write.passing else known", "known"),
        ("an ignored write is no rounding", "most if write.passing else known", "most"),
        ("a clamp is no takeover", "elif command.answer is not None:", "elif False:"),
        ("a clamp does not move on", "self._away or stopped", "self._away"),
        ("only a first answer is a clamp", "and first and self._is_prompt", "and self._is_prompt"),
        ("and only a prompt one", "first and self._is_prompt(now_s)", "first"),
        ("an undone write is not sent again", "if not unseen_s <= allowed_s:", "if False:"),
        ("nor after a stall", "UNSEEN_S if write.seen_s is None else math.inf", "math.inf"),
    ),
    "experiments/engine/frozen.py": (
        FROZEN,
        ("a frozen reading is bad", "still_s if self._frozen else None", "None"),
        ("a coarse sensor is not frozen", "_TWO_COUNTS = 1.5", "_TWO_COUNTS = 0"),
        ("nor a noise-free one", "> _ZIGZAGS_A_MOVE * moves", "> 0"),
        ("nor a flow at zero", "not self._rests and self._is_implausible", "self._is_implausible"),
        ("but a guard that leaps there", "guards=name in guarded", "guards=False"),
        ("nor a log's manual output", "if only_logs else", "if False else"),
    ),
    "experiments/engine/adaptive/sequencer.py": (
        ["tests/experiments/engine/test_adaptive.py", "-k", "frozen"],
        ("no fit to a suspect sensor", "and not may_be_frozen(self.outputs)", ""),
        ("a blind run waits at its base", "move = np.zeros_like(move)", "return dict(present)"),
        ("and ends after the grace", "if count > self._most_unread:", "if False:"),
    ),
    "experiments/runs/live/alerts.py": (
        ATTENTION,
        (
            "no campaign on a plant that needs attention",
            "(unattended and marker.needs_attention)",
            "False",
        ),
        ("a person still may", "(unattended and marker.needs_attention)", "marker.needs_attention"),
    ),
    "experiments/runs/live/session.py": (
        ATTENTION,
        (
            "a disturbed ending needs attention",
            "engine.disturbed(outcome) if engine",
            "False if engine",
        ),
        ("so does the last abort", "self._heed_last_request(outcome)", "pass"),
        ("its marker stays", "recorded and not self._marker.needs_attention", "recorded"),
    ),
    "experiments/runs/live/requests.py": (
        ATTENTION,
        ("hands off holds for a dead run", "wish is Request.HANDS_OFF or markers", "markers"),
    ),
    "experiments/specification/bindings.py": (
        ["tests/experiments/runs/test_opcua_runs.py", "-k", "recovery_and"],
        ("namespaces are followed", "driver.bind(json.loads(file.read_bytes()))", "pass"),
    ),
    "experiments/engine/write_gate.py": (
        ENGINE,
        ("hands off", "if self._control.hands_off:", "if False:"),
        ("a write needs a fresh reading", "FRESH_S = 0.25", "FRESH_S = 1e9"),
        (
            "the ledger comes before the write",
            "        try:\n            self.keep()",
            "        try:\n            pass",
        ),
    ),
    "experiments/engine/supervisor.py": (
        ENGINE,
        ("a gap ends the run", "self._moves_plant and not late_s <= allowed_s", "False"),
        ("a long gap gets no write", "raise LongGapError(reason)", "pass"),
        ("no heartbeat after a gap", "> self._safety.guard_interval_s + FRESH_S", "> 1e9"),
        ("a log has no heartbeat", "self._safety.heartbeat and tested", "self._safety.heartbeat"),
        ("a clamp ends the run", "raise AbortError(self.clamps[told])", "pass"),
        ("a stalled ramp is a clamp", "if reading and setting.stalled", "if False"),
        ("rewrites", "if spec.rewrite_every_s and", "if False and"),
        ("sampling goes on in travel", "min(patience_s, safety", "max(patience_s, safety"),
    ),
    "experiments/engine/handover.py": (
        ENGINE,
        (
            "a log has no safe write",
            "Status.FAILED\n        if not self._tested:",
            "Status.FAILED\n        if False:",
        ),
        (
            "a process trip yields to no move",
            "() if isinstance(error, ProcessTripError)",
            "() if False",
        ),
        (
            "any other stop yields",
            "ProcessTripError) else self._tested",
            "ProcessTripError) else ()",
        ),
        ("steps go back in reverse", "reversed(self._begun)", "self._begun"),
    ),
    "experiments/engine/safe.py": (
        ENGINE,
        ("recovery yields to a tested input", "note, ownership.tested)", "note, ['unlock'])"),
        ("and to no other", "note, ownership.tested)", "note, list(ownership.commands))"),
        ("a lost safe write latches", "if lost and not", "if False and not"),
        ("unasked, it acts only soon", "not unasked_after_s <= within_s", "False"),
        ("it takes over what it needs", "in self._plant.steps_for([name]).values():", "in ():"),
        ("it does not hammer", "2 ** min(self._accepted[name] - 1, 30)", "1"),
    ),
    "experiments/engine/actuator.py": (
        ENGINE,
        ("a late write is put right", "self.pending = self.wanted = self.level", "return"),
        ("a busy device gets the grace", "isinstance(error, BusyError | LinkError)", "False"),
        ("a slow valve does not", "if moved or nearer(", "if moved and nearer("),
        ("a stuck valve trips", "elif now_s - since_s >", "elif -1 >"),
    ),
    "experiments/engine/guards.py": (ENGINE, ("a trip's delay", "if not delay_s:", "if True:")),
    "experiments/engine/run.py": (
        ENGINE,
        ("relative levels are checked", "        plan.starting_at(as_found.commands)\n", ""),
        ("the operating point", 'raise SkipError(f"skipped: {why}")', "pass"),
        ("steady state", "        self._wait_for_steady_state()\n", ""),
    ),
    "experiments/specification/limits.py": (
        ENGINE,
        ("a command is held exactly", "if signal == name", "if True"),
    ),
    "experiments/specification/survey.py": (
        ENGINE,
        ("the command is what is restored", "and not self.readings[signal].good else", "else"),
    ),
    "experiments/specification/preview.py": (
        ENGINE,
        ("the true first move", "else as_found\n", "else None\n"),
    ),
    "experiments/runs/live/markers.py": (
        ["tests/experiments/runs/test_processes.py", "-k", "disk"],
        ("once, on a full disk", "tag.replace(self.path(marker.key, name))", "pass"),
    ),
    "experiments/runs/live/recovery.py": (
        ["tests/experiments/runs/test_processes.py", *ATTENTION, "-k", "old or another_home"],
        (
            "a released plant is left",
            "        if row and row.acknowledged_at:",
            "        if False:",
        ),
        ("a latch is retried only if asked", "marker.latched and asked:", "marker.latched:"),
    ),
    "experiments/runs/live/custody.py": (
        [
            "tests/experiments/service",
            "tests/experiments/runs/test_processes.py",
            "-k",
            "latch or suspend",
        ],
        (
            "a restored latch holds",
            "earlier += [m for m in self._stored()",
            "earlier += [m for m in ()",
        ),
        ("overdue runs raise an alert", "if marker.patience_s < silent_s", "if 1e9 < silent_s"),
    ),
    "storage/sql/lifeline.py": (
        ["tests/storage/sql/test_lifeline.py"],
        ("a deleted database is put back", "self._identify() != self._identities", "False"),
    ),
    "api/routes/plants.py": (
        ["tests/api/test_processes.py", "-k", "dead_plc"],
        (
            "a dead PLC holds up no request",
            "await with_plant(request, lambda: service.live(name, operator=operator))",
            "service.live(name)",
        ),
    ),
    "experiments/service/campaigns/scheduler.py": (
        [
            "tests/experiments/service/campaigns",
            *ATTENTION,
            "-k",
            "alert or campaign_waits or way_back",
        ],
        ("a held step is not lost", "self._store.withdraw_step(key)", "pass"),
        ("a takeover alerts the campaign", "or (run and run.attention_at)", ""),
        ("a campaign's error is told", "self._halt(reason_of(error))", "pass"),
    ),
}


def noticed(copy, tests):
    command = [sys.executable, "-B", "-m", "pytest", "-xq", *tests]
    return subprocess.run(command, cwd=copy, capture_output=True).returncode == 1


def main(word=""):
    missed = 0
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "copy")
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__"))
        for name, (tests, *rules) in BREAKS.items():
            source = (ROOT / name).read_text("utf-8")
            chosen = [rule for rule in rules if word in rule[0]]
            if chosen and noticed(copy, tests):
                sys.exit(f"{' '.join(tests)} fails with nothing broken")
            for rule, whole, broken in chosen:
                if source.count(whole) != 1:
                    sys.exit(f"{name} does not hold {whole!r} exactly once")
                (copy / name).write_text(source.replace(whole, broken), "utf-8")
                missed += not (caught := noticed(copy, tests))
                print("caught" if caught else "MISSED", rule, flush=True)
            (copy / name).write_text(source, "utf-8")
    return missed > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
