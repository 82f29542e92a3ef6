"""A unit's two step tests as they were exported, fitted with slices, a transform and `where`.

python benchmarks/splitter.py
"""

from pathlib import Path

from bumptest import identify

FIELD = Path(__file__).resolve().parents[2] / "shared" / "data" / "field"
INPUTS = "REFL", "STEAM", "PRES", "BTMS", "PREH", "FEED", "AMB"
GAINS = {
    "TTOP": (-0.3, 1.2, 4, 0, 0.08, -0.06, 0.03),
    "TBOT": (-0.24, 1.1, 4.5, 0, 0.07, -0.15, 0),
    "DP": (0.5, 4, -6, 0, 0, 0.2, 0),
    "LEVEL": tuple(a_minute / 60 for a_minute in (0.02, -0.09, 0, -0.02, 0, 0.012, 0)),
    "GC": (-0.09, 0.36, -0.5, 0, 0.025, -0.015, 0),
    "PPM": (0.16, -0.75, 1.2, 0, -0.04, 0.09, 0),
    "LAB": (-0.2, 0.8, 0, 0, 0, -0.05, 0),
    "COND": (0.3, 3, -20, 0, 0, 0, 0.9),
}
RAIN, GC_HIGH = "2031-03-03T10:00..2031-03-03T17:00", "2031-03-03T23:30..2031-03-04T06:50"


def main(slices=(f"TTOP:{RAIN}", f"COND:{RAIN}", f"GC:{GC_HIGH}")):
    model = identify(
        sorted(FIELD.glob("splitter-test-*.csv")),
        inputs=INPUTS,
        outputs=list(GAINS),
        exclude=slices,
        where={"STEAM_OP": "..99"},
        transform={"PPM": "log"},
    )
    good = [own for own in model.result.channels if own.grade in "AB"]
    missed = [
        f"{own.input} → {own.output}"
        for own in good
        if not own.gain.low <= GAINS[own.output][INPUTS.index(own.input)] <= own.gain.high
    ]
    print(f"{len(good)} channels get A or B, and {len(good) - len(missed)} of those hold the gain")
    print("missed:", ", ".join(missed) or "none")
    print("not fitted:", ", ".join(name for name in GAINS if name not in model.outputs))


if __name__ == "__main__":
    main()
