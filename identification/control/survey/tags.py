"""Finding loops from their tags' names, in the conventions of the usual control systems."""

import re
from collections.abc import Iterable

_WORDS = {
    "pv": "pv_in|pv|meas|measurement|processvalue|input|istwert",
    "op": "op|out|output|mv|co|cveu|cv|lmn|stellwert",
    "sp": "sp_int|wsp|spt|sp|sv|set_?point|sollwert",
    "mode": "mode_blk|mode|auto|ma",
}
_ROLE = re.compile(
    f"(?<![a-z])(?:{'|'.join(f'(?P<{role}>{words})' for role, words in _WORDS.items())})(?![a-z])",
    re.IGNORECASE,
)
_FIELD = re.compile(r"[._](f_cv|cv|value|actual)$", re.IGNORECASE)
"""What a historian adds to a parameter's name, as in DeltaV's FIC1/PID1/PV.CV."""


def loops_among(names: Iterable[str]) -> dict[str, dict[str, str]]:
    """Return each loop's tags by their roles, under the name they share. It needs PV and OP."""
    loops: dict[str, dict[str, str]] = {}
    for name in names:
        bare = _FIELD.sub("", name)
        for text in (bare, name):
            if matches := list(_ROLE.finditer(text)):
                word = matches[-1]
                stem = f"{text[: word.start()].rstrip('._/: -')} {text[word.end() :]}"
                # MV is the output for Yokogawa, and the measured value for ABB.
                role = "mv" if word[0].lower() == "mv" else str(word.lastgroup)
                loops.setdefault(stem.strip("._/: -"), {}).setdefault(role, name)
                break
    for tags in loops.values():
        if mv := tags.pop("mv", None):
            tags.setdefault("pv" if "op" in tags else "op", mv)
    return {stem or tags["pv"]: tags for stem, tags in loops.items() if {"pv", "op"} <= tags.keys()}
