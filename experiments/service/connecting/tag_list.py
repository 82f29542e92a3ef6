"""A tag list in CSV, as a PLC's tools or a spreadsheet save it."""

import csv
import io
import re
from pathlib import Path

from bumptest_common.errors import InputError
from bumptest_common.schema import Document, read_bytes
from bumptest_common.words import unknown
from experiments.service.connecting.skeleton import signal_name
from storage.files import ReadOptions
from storage.files.formats.decoding import to_utf8
from storage.files.sheet import Notes

_NUMBERS = ("scale", "offset", "min", "max", "safe", "trip_low", "trip_high", "tolerance")
_TEXTS = ("node", "table", "type", "byte_order", "unit", "description")
_COLUMNS = ("name", "role", "reference", "address", "bit", *_TEXTS, *_NUMBERS)
_INPUT_ONLY = ("min", "max", "safe", "tolerance")
_SYNONYMS = {
    **dict.fromkeys(("tag", "tag_name", "tagname", "signal"), "name"),
    **dict.fromkeys(("register", "modbus_reference"), "reference"),
    **dict.fromkeys(("node_id", "nodeid"), "node"),
    **dict.fromkeys(("data_type", "datatype"), "type"),
    "units": "unit",
    "comment": "description",
}
_TYPES = {"int": "int16", "uint": "uint16", "word": "uint16", "dint": "int32", "udint": "uint32"}
_TYPES |= {"dword": "uint32", "real": "float32", "float": "float32", "lreal": "float64"}
_ROLES = {"input": "input", "mv": "input", "output": "output", "pv": "output", "": "output"}

Signals = dict[str, Document]


def read_tag_list(path: Path) -> tuple[Signals, Signals, list[str]]:
    """Return the inputs, the outputs, and the headings that were not used."""
    (line, headings), *rows = _rows(path)
    decimal_commas = any(re.fullmatch(r"[+-]?\d*,\d+", cell) for _, row in rows for cell in row)
    keys = list(map(_key, headings))
    if twice := next((key for key in _COLUMNS if keys.count(key) > 1), None):
        raise InputError(f"{path}: line {line}: two columns give the {twice}; remove one")
    signals: dict[str, Signals] = {"input": {}, "output": {}}
    tags = set()
    for line, cells in rows:
        row = {k: cell for k, cell in zip(keys, cells, strict=False) if k in _COLUMNS and cell}
        try:
            if any(cells[len(keys) :]):
                raise ValueError("it has more cells than the heading; put quotes round its text")
            if (tag := row.pop("name", "")) in tags or not tag:
                raise ValueError(f"{tag!r:.60} stands twice" if tag else "it has no name")
            tags.add(tag)
            if (role := row.pop("role", "").casefold()) not in _ROLES:
                raise ValueError(unknown("role", role, ("input", "output")))
            name = signal_name(tag, [*signals["input"], *signals["output"]])
            signals[_ROLES[role]][name] = _signal(row, _ROLES[role], decimal_commas)
        except ValueError as error:
            raise InputError(f"{path}: line {line}: {error}") from None
    if not signals["output"]:
        raise InputError(f"{path} lists no output; add a signal to log")
    unused = [h for h, key in zip(headings, keys, strict=True) if h and key not in _COLUMNS]
    return signals["input"], signals["output"], unused


def _key(heading: str) -> str:
    key = re.sub(r"\W+", "_", heading.casefold()).strip("_")
    return _SYNONYMS.get(key, key)


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """Return the heading and each row below it that is not empty, with its line number."""
    text = _text(path)
    for delimiter in ",;\t":
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise InputError(f"{path}: line {reader.line_num}: {error}") from None
        for position, (_, cells) in enumerate(rows):
            keys = set(map(_key, cells))
            if "name" in keys and keys & {"reference", "address", "node"}:
                return [row for row in rows[position:] if any(row[1])]
    raise InputError(f"{path} has no heading row with a name, and a reference, address or node")


def _text(path: Path) -> str:
    return to_utf8(read_bytes(path), Notes(ReadOptions())).decode(errors="replace")


def _signal(row: dict[str, str], role: str, decimal_commas: bool) -> Document:
    if not row.keys() & {"reference", "address", "node"}:
        raise ValueError("it has no reference, address or node")
    signal: Document = {}
    for key, cell in row.items():
        if key in _NUMBERS:
            signal[key] = _number(key, cell, decimal_commas)
        elif key in ("address", "bit", "reference"):
            signal[key] = _whole(key, cell)
        else:
            signal[key] = cell
    if "address" in signal and "table" not in signal:
        raise ValueError(
            "an address needs a table; for numbers such as 40001, call the column reference"
        )
    if "node" in signal:
        signal.pop("type", None)
    elif "type" in signal:
        signal["type"] = _TYPES.get(signal["type"].lower(), signal["type"].lower())
    if role == "output":
        ends = {key: signal.pop(key) for key in _INPUT_ONLY if key in signal}
        signal |= {"range": (ends["min"], ends["max"])} if {"min", "max"} <= ends.keys() else {}
    return signal


def _whole(key: str, cell: str) -> int | str:
    digits = cell.removesuffix(".0")
    if key != "reference" and re.fullmatch(r"0[xX][0-9a-fA-F]{1,4}", digits):
        return int(digits, 16)
    if not re.fullmatch(r"[0-9]{1,6}", digits):
        raise ValueError(f"{key} {cell!r:.40} is not a whole number")
    # A coil's reference needs its zeros.
    return digits if key == "reference" and digits[0] == "0" else int(digits)


def _number(key: str, cell: str, decimal_commas: bool) -> float:
    """A limit that is misread by a factor of a thousand could hurt someone."""
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}[,{'.' * decimal_commas}]\d{{3}}", cell):
        raise ValueError(f"{key} {cell} could have a decimal or a thousands mark; write it plainly")
    if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?", cell):
        raise ValueError(f"{key} {cell!r:.40} is not a number")
    return float(cell.replace(",", "."))
