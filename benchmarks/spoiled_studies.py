"""Spoil the method under each row of `bumptest reproduce`, and list any row that still agrees.

python benchmarks/spoiled_studies.py [PART...]
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.experiments.analysis.studies.spoilers import SPOILED, unshaken

if __name__ == "__main__":
    survivors = 0
    for part in SPOILED:
        if part.startswith(tuple(sys.argv[1:]) or ""):
            agreeing, left = unshaken(part)
            print(
                f"{part}: {len(agreeing) - len(left)} of {len(agreeing)} agreeing rows turn to NO"
            )
            print("".join(f"  still agrees: {what}\n" for what in sorted(left)), end="", flush=True)
            survivors += len(left)
    sys.exit(bool(survivors))
