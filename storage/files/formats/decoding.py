"""From bytes to text: Unicode where the file marks it, else the likeliest legacy code page."""

import codecs
import re
from itertools import islice

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from storage.files.sheet import Notes

_BLOCK = 1 << 16
# Zeros after text are padding; anywhere else they stand for what was lost.
_PADDING = re.compile(rb'(?<=[^\d\s\0.,;-])\0+(?=[",;\s])')
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SYMBOLS = "°µ²³±‰€£·–—’“”№º℃\u00a0"
_LATIN = (
    ("cp1252", "äöüß"),
    ("cp1252", "àâçéèêëîïôùûœ"),
    ("cp1252", "áéíóúñüãõçâêôà"),
    ("cp1252", "åäöæøé"),
    ("cp1252", "àèéìòù"),
    ("cp1254", "çğıöşüâİ"),
    ("cp1250", "ąćęłńóśźż"),
    ("cp1250", "áčďéěíňóřšťúůýž"),
    ("cp1250", "áéíóöőúüű"),
    ("cp850", "äöüßéèàçñ"),
    ("mac-roman", "äöüßéèàçñ"),
)
_ALPHABETS = (
    ("cp1251", "абвгдеёжзийклмнопрстуфхцчшщъыьэюяіїє"),
    ("cp1253", "αβγδεζηθικλμνξοπρστυφχψωςάέήίόύώ"),
    ("cp866", "абвгдеёжзийклмнопрстуфхцчшщъыьэюя"),
)
# The first bytes of each script's everyday characters.
_IDEOGRAPHS = (
    ("gb18030", {*range(0xA1, 0xA4), *range(0xB0, 0xD8)}, 0xA1),
    ("cp932", {*range(0x81, 0x84), *range(0x88, 0x99)}, 0x40),
    ("cp950", set(range(0xA1, 0xC7)), 0x40),
)


def to_utf8(data: bytes, notes: Notes) -> bytes:
    """Return the text as UTF-8 whose lines end in LF or CRLF. Such a file is not copied."""
    encoding = notes.options.encoding or _unicode_form(data)
    try:
        if encoding != "utf-8":
            data = data.decode(encoding).encode()
        elif not data.isascii():
            check = codecs.getincrementaldecoder(encoding)()
            for start in range(0, len(data), _BLOCK):
                check.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
    except UnicodeError:
        if notes.options.encoding or encoding != "utf-8":
            raise InputError(
                Message("it is not valid {} text; name its encoding with {encoding}", encoding)
            ) from None
        _refuse_binary(data)
        data = data.removeprefix(codecs.BOM_UTF8)
        encoding = _code_page(data, notes)
        data = data.decode(encoding, errors="replace").encode()
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}; try utf-8, utf-16 or cp1252") from None
    notes.guess("encoding", encoding)
    # A logger that loses power leaves zeros behind; DOS ends a file with Ctrl-Z.
    data = data.rstrip(b"\0\x1a")
    if b"\xef" in data:
        data = data.replace(codecs.BOM_UTF8, b"")
    _refuse_binary(data)
    if b"\0" in data:
        data = re.sub(b"\0+", b"?", _PADDING.sub(b"", data))
    if re.search(rb"\r[^\n]", data[:_BLOCK]):
        data = re.sub(rb"\r\r\n|\r\n?", b"\n", data)
    return data


def _refuse_binary(data: bytes) -> None:
    head = _PADDING.sub(b"", data[:4096])
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise InputError(
            "it is neither text nor a workbook, MAT, Parquet or TDMS file; export it as CSV"
        )


def _unicode_form(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _code_page(data: bytes, notes: Notes) -> str:
    """Choose the code page in which the few words that are not ASCII look like a language.

    Statistical detectors need prose, and a table often has only its headings to go by.
    """
    head = data[:1_000_000].decode(errors="surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", head))
    if len(re.findall("[^\x00-\x7f\udc80-\udcff]", head)) > 5 * strays and not head.isascii():
        notes.warn("some bytes are not valid UTF-8, and were replaced")
        return "utf-8"
    pieces = []
    for match in islice(re.finditer(rb"[\x80-\xff][\x40-\xff]{0,200}", data), 2000):
        before = data[max(match.start() - 1, 0) : match.start()]
        pieces.append(before + match[0] if before.isalpha() else match[0])
    sample = b" ".join(dict.fromkeys(pieces))
    scores = [(_latin_score(sample, *page), page[0]) for page in _LATIN]
    scores += [(_alphabet_score(sample, *page), page[0]) for page in _ALPHABETS]
    scores += [(_ideograph_score(sample, *page), page[0]) for page in _IDEOGRAPHS]
    score, encoding = max(scores, key=lambda scored: scored[0])
    if score < 0.7:
        from charset_normalizer import from_bytes

        best = from_bytes(sample).best()
        encoding = best.encoding if best and not best.encoding.startswith("utf") else "cp1252"
    words = sample.decode(encoding, errors="replace").split()
    if doubtful := [word for word in words if _foreign(word)]:
        notes.warn(
            Message(
                "the text is not Unicode and was read as {}; if {!r} looks wrong, name the code "
                "page with {encoding}",
                encoding,
                doubtful[0][:30],
            )
        )
    return encoding


def _foreign(text: str) -> list[str]:
    return [char for char in text if not char.isascii() and char not in _SYMBOLS]


def _share(text: str, alphabet: str) -> float:
    letters = _foreign(text)
    known = sum(char in alphabet or char.lower() in alphabet for char in letters)
    return known / len(letters) if letters else 1.0


def _odd_case(text: str) -> float:
    words = re.findall(r"[^\W\d_]+", text)
    odd = sum(not (w.islower() or w.isupper() or w.istitle()) for w in words if _foreign(w))
    return odd / max(len(words), 1)


def _latin_score(sample: bytes, encoding: str, alphabet: str) -> float:
    text = sample.decode(encoding, errors="replace")
    crowded = sum(map(len, re.findall(r"[^\x00-\x7f]{4,}|(?<!\w)[^\x00-\x7f]{2,}(?!\w)", text)))
    inside = len(re.findall(r"[²³±£µ][a-z]{2}|[a-z]{2}[²³±£][a-z]", text))
    return _share(text, alphabet) - (crowded + inside) / max(len(_foreign(text)), 1) / 2


def _alphabet_score(sample: bytes, encoding: str, alphabet: str) -> float:
    text = sample.decode(encoding, errors="replace")
    mixed = len(re.findall(r"[a-zA-Z][^\W\x00-\x7f]|[^\W\x00-\x7f][a-zA-Z]", text))
    return _share(text, alphabet) - mixed / max(len(_foreign(text)), 1) - _odd_case(text) / 2


def _ideograph_score(sample: bytes, encoding: str, leads: set[int], least_trail: int) -> float:
    text = sample.decode(encoding, errors="replace")
    codes = [char.encode(encoding, errors="replace") for char in text if not char.isascii()]
    common = sum(len(code) == 2 and code[0] in leads and code[1] >= least_trail for code in codes)
    return common / max(len(codes), 1)
