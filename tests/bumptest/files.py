"""Data files for the commands to read."""

import numpy as np

from tests.identification.plants import lag, switching


def write(path, **columns):
    rows = zip(*columns.values(), strict=True)
    path.write_text("\n".join([",".join(columns), *(",".join(map(str, row)) for row in rows)]))
    return path


def plant_file(path, seed, gain=2.0, jitter=0.0):
    random = np.random.default_rng(seed)
    u = switching(random, 300, 10)
    y = 80 + lag(u, gain, 6, nk=2) + 0.02 * random.standard_normal(300)
    return write(path, time=10 * (np.arange(300) + jitter * random.uniform(-1, 1, 300)), u=u, y=y)
