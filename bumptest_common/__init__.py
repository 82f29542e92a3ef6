"""The words that every package shares: errors, durations, messages and strict schemas."""

from bumptest_common.errors import BumptestError, ConflictError, InputError, NotFoundError

__all__ = ["BumptestError", "ConflictError", "InputError", "NotFoundError"]
