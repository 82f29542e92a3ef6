"""Where the fields of a time stamp lie.

A stamp's shape is its text with every digit turned into 0. A column has few shapes, so each is
matched once and its digits are then read for all rows together.
"""

import re
import unicodedata
from functools import cache, lru_cache

Shape = dict[str, slice]
"""Where each field lies. The parts of the date are a, b and c, as written."""
_LONGEST = 64
_PLAIN_NUMBER = re.compile(r"[-+]?\d*[.,]?\d*(?:[eE][-+]?\d+)?")

_MONTHS = (
    "january janvier januar janner jaenner enero janeiro gennaio januari ocak января январь",
    "february fevrier februar febrero fevereiro febbraio februari subat февраля февраль",
    "march mars marz maerz mrz marzo marco maart mrt mart марта",
    "april avril abril aprile nisan апреля апрель",
    "may mai mayo maio maggio mei maj mayis мая маи",
    "june juin juni junio junho giugno haziran июня июнь",
    "july juillet juli julio julho luglio temmuz июля июль",
    "august aout agosto augustus agustos августа",
    "september septembre septiembre setembro settembre eylul сентября сентябрь",
    "october octobre oktober octubre outubro ottobre ekim октября октябрь",
    "november novembre noviembre novembro kasim ноября ноябрь",
    "december decembre dezember diciembre dezembro dicembre aralik декабря декабрь",
)
ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1,
    "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "trt": 3, "jst": 9, "aest": 10, "aedt": 11,
    "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_WORD = r"[^\W\d_]{3,10}"
_DATES = (
    r"(?P<a>0{4}|00?)[-/.年] ?(?P<b>00?)[-/.月] ?(?P<c>0{4}|00?)[日.]?",
    rf"(?P<a>0{{4}}|00?)(?:st|nd|rd|th|\.| de)?[-/ ]?(?P<month>{_WORD})\.?(?: de|,)?[-/ ]?"
    r"(?P<c>0{4}|00?)(?: г\.)?",
    rf"(?P<month>{_WORD})\.?[-/ ](?P<a>00?)(?:st|nd|rd|th)?,?[-/ ](?P<c>0{{4}}|00)",
)
_HALF = r"[ap]\.? ?m\.?|[上下]午|[fe]m"
_ZONE = (
    rf" ?(?P<zone>{'|'.join(ZONE_HOURS)})? ?"
    r"(?:(?P<sign>[+-])(?P<zone_h>00?)(?::?(?P<zone_m>00))?)?(?:\[[\w/+-]+\])?"
)
_FRACTION = (
    r"(?:(?:[.,:;'_/] ?|(?: |(?<=-00)-)(?=(?:000)+(?!0)))(?P<fraction>0+)"
    r"(?:[.,:; ](?P<finer>000))?(?: ?ms)?)?"
)
_CLOCK = (
    rf"(?:(?P<early>[上下]午) ?)?(?P<hour>0{{1,4}})[:h.-](?P<minute>00?)"
    rf"(?:[:.-](?P<second>00?){_FRACTION})?(?: ?(?P<half>{_HALF})(?:[.,:; ](?P<late>000))?)?{_ZONE}"
)
_PATTERNS = (
    # Minutes and seconds come before the clock, which would take 05:30.5 for 5 h 30 min 5 s.
    r"(?P<minute>00?):(?P<second>00)[.,](?P<fraction>0+)",
    *(rf"(?:{_WORD}\.?,? )??{date}(?:(?:t|,? +|[_:-]| at | - ){_CLOCK})?" for date in _DATES),
    rf"(?P<minus>-)?(?=0+:0)(?:{_CLOCK})",
    rf"(?P<ago>-(?=0+ day))?(?P<days>0+)(?: days?,? \+?| ?d ?|\.)(?=00?:){_CLOCK}",
    r"(?P<a>0000)(?P<b>00)(?P<c>00)[t _-](?P<hour>00):?(?P<minute>00)"
    rf"(?::?(?P<second>00){_FRACTION})?{_ZONE}",
    rf"{_WORD} (?P<month>{_WORD}) +(?P<a>00?) {_CLOCK} (?P<c>0000)",
    rf"(?=0+:0){_CLOCK},? {_DATES[0]}",
)
_TO_SHAPE = str.maketrans("123456789", "0" * 9)


@cache
def _patterns() -> list[re.Pattern[str]]:
    return [re.compile(pattern, re.IGNORECASE) for pattern in _PATTERNS]


def month_of(name: str) -> int:
    """The month that a name or its beginning stands for, or else 0."""
    letters = unicodedata.normalize("NFD", name.lower().replace("ı", "i"))
    start = "".join(letter for letter in letters if not unicodedata.combining(letter))
    months = [number for number, names in enumerate(_MONTHS, 1) if f" {start}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


@lru_cache(maxsize=4096)
def parse_shape(text: str) -> Shape:
    text = text.replace("\u202f", " ").replace("\u00a0", " ")
    for pattern in _patterns() if "00" in text else ():
        if match := pattern.fullmatch(text):
            shape = {
                name: slice(*match.span(name)) for name, part in match.groupdict().items() if part
            }
            if "month" not in shape or month_of(match["month"]):
                return shape
    return {}


def shape_of(cell: str) -> Shape:
    """The shape of a date, a clock time or both. It is empty for anything else."""
    if not 4 <= len(cell) <= _LONGEST or _PLAIN_NUMBER.fullmatch(cell):
        return {}
    return parse_shape(cell.translate(_TO_SHAPE))
