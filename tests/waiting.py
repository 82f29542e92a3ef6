"""Waiting for another thread or process."""

import time


def eventually(probe, timeout_s=60):
    """Return the first true answer. The timeout only ends a test that has already failed."""
    deadline = time.monotonic() + timeout_s
    while True:
        asked = time.monotonic()
        if answer := probe():
            return answer
        assert asked < deadline, "it never happened"
        # A costly probe is asked less often, which leaves the processor to what it waits for.
        time.sleep(min(0.1, 0.005 + 10 * (time.monotonic() - asked)))
