"""The start of a plant file, for a person to finish."""

import re
from collections.abc import Iterable, Mapping

import tomli_w

from bumptest_common.schema import Document
from bumptest_common.words import unused

CONNECTION = "plc"
_TO_AGREE = {
    "min": "the lowest that a test may set",
    "max": "the highest that a test may set",
    "safe": "where it goes after a trip or a crash",
}


def signal_name(tag: str, taken: Iterable[str]) -> str:
    """Make a tag into a name that a plant file takes, and that no other signal has."""
    name = re.sub(r"[^\w ./-]+", "_", tag)[-60:].strip(" ./-_") or "signal"
    return unused(name, list(taken))


def skeleton(
    connection: Document, inputs: Mapping[str, Document], outputs: Mapping[str, Document]
) -> str:
    """Write the file. A limit that was not given is left as a comment, so the file cannot run.

    A signal's `range` is its instrument's, which says nothing of what is safe, so it is a comment.
    """
    parts = [tomli_w.dumps({"connections": {CONNECTION: connection}})]
    for table, signals in (("inputs", inputs), ("outputs", outputs)):
        for name, given in signals.items():
            keys = {key: value for key, value in given.items() if key != "range" and value != ""}
            text = tomli_w.dumps({table: {name: {"connection": CONNECTION} | keys}})
            if table == "inputs":
                missing = (key for key in _TO_AGREE if key not in keys)
                text += "".join(f"# {key} =    # {_TO_AGREE[key]}\n" for key in missing)
            if "range" in given:
                text += "# Its range is {:g} to {:g}.\n".format(*given["range"])
            parts.append(text)
    return "\n".join(parts)
