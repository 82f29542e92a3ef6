"""Errors meant for the user. The message names the cause and the remedy in one or two lines."""


class BumptestError(Exception):
    """The work failed. The command line exits with 1."""


class InputError(BumptestError, ValueError):
    """A file, option or request is wrong. The command line exits with 2."""


class NotFoundError(InputError):
    """A named plant, run or model does not exist."""


class ConflictError(BumptestError):
    """The request is sound, but the plant or run is in no state to take it."""


class AttentionError(ConflictError):
    """The plant waits for a person, and no run was started."""


def reason_of(error: BaseException) -> str:
    """Word any error for a run's record. One that was not meant for the user is our fault."""
    return str(error) if isinstance(error, BumptestError) else f"internal error: {error!r}"
