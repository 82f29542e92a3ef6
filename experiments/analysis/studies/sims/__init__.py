"""Sims (1968): the zeros of a plant from forced tests, in the time domain.

Appendix B's worked example is recomputed, and each computer study of Chapter IV is rerun.
"""

from experiments.analysis.studies import Study
from experiments.analysis.studies.sims import appendix, errors, nonlinear, placement


def reproduce() -> Study:
    parts = [module.rerun() for module in (appendix, placement, errors, nonlinear)]
    return Study(
        "Sims (1968): zeros in the time domain",
        [row for part in parts for row in part.rows],
        {heading: table for part in parts for heading, table in part.tables.items()},
        {heading: figure for part in parts for heading, figure in part.figures.items()},
    )
