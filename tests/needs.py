"""What a test does when a program, a library or the public records are missing."""

import os

import pytest


def absent(reason):
    """Skip on a developer's machine; under CI nothing may be missing."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)
