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
ENGINE = ["tests/experiments/test_ownership.py", "tests/experiments/test_starting.py"]

# By file: the tests that should notice, and each rule with its source text and a broken one.
BREAKS = {
    "experiments/engine/ownership.py": (
        ENGINE,
        ("a moved command is someone else's", "own.watched and own.ours and not adrift", "False"),
        ("and is never written again", "self.released or self.abandoned(name)", "self.released"),
        ("its mode takes an input along", "if why := self.commands[mode].taken:", "if False:"),
        ("an input keeps its mode", "(any if self.handing_back else all)", "all"),
        (
            "an old level is not ours",
            "own.ours, own.pending = [sent], False",
            "own.pending = False",
        ),
        ("a position may overshoot", "patience_s = travel_s(safety)", "patience_s = 0"),
        ("no safe write while in doubt", "if self.in_doubt(name):", "if False:"),
        ("the enable switch", "switch.value == 0", "False"),
        ("no write without a reading", "for signal in filter(None, needed):", "for signal in ():"),
    ),
    "experiments/engine/hands.py": (
        ENGINE,
        ("hands off", "if self._control.hands_off:", "if False:"),
        ("a write needs a fresh reading", "FRESH_S = 0.25", "FRESH_S = 1e9"),
        (
            "the ledger comes before the write",
            "        try:\n            self.keep()",
            "        try:\n            pass",
        ),
    ),
    "experiments/engine/watch.py": (
        ENGINE,
        ("a gap ends the run", "self._moves_plant and not late_s <= allowed_s", "False"),
        ("a long gap gets no write", "raise LongGapError(reason)", "pass"),
        ("no heartbeat after a gap", "> self._safety.guard_interval_s + FRESH_S", "> 1e9"),
        ("a log has no heartbeat", "self._safety.heartbeat and tested", "self._safety.heartbeat"),
        ("rewrites", "if spec.rewrite_every_s and", "if False and"),
        ("sampling goes on in travel", "min(patience_s, safety", "max(patience_s, safety"),
    ),
    "experiments/engine/hold.py": (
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
        ("recovery yields to any move", "note, list(ownership.commands))", "note, ['valve'])"),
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
        ("relative levels are checked", "        plan.starting_at(found.commands)\n", ""),
        ("the operating point", 'raise SkipError(f"skipped: {why}")', "pass"),
        ("steady state", "        self._wait_for_steady_state()\n", ""),
    ),
    "experiments/limits.py": (
        ENGINE,
        ("a command is held exactly", "if signal == name", "if True"),
    ),
    "experiments/survey.py": (
        ENGINE,
        ("the command is what is restored", "and not self.readings[signal].good else", "else"),
    ),
    "experiments/preview.py": (ENGINE, ("the true first move", "else found\n", "else None\n")),
    "experiments/live/markers.py": (
        ["tests/experiments/test_processes.py", "-k", "disk"],
        ("once, on a full disk", "tag.replace(self.path(marker.key, name))", "pass"),
    ),
    "experiments/live/recovery.py": (
        ["tests/experiments/test_processes.py", "tests/api/test_processes.py", "-k", "old"],
        ("a released plant is left", "if unsettled and (row :=", "if False and (row :="),
        ("a latch is retried only if asked", "marker.latched and asked:", "marker.latched:"),
    ),
    "experiments/live/custody.py": (
        [
            "tests/experiments/service",
            "tests/experiments/test_processes.py",
            "-k",
            "latch or suspend",
        ],
        ("a restored latch holds", ", *latches]:", "]:"),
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
    "experiments/campaigns/conductor.py": (
        ["tests/experiments/campaigns", "-k", "alert"],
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
