"""The vocabulary of exports: status words, units, and headings that name a time."""

import re
import unicodedata

_STATUS = re.compile(
    r"[-+?*#.–—_/ ]+|#.{1,14}[!?]|#n/?[av]|#н/д|#yok|[+-]?(?:nan|inf|infinity|1\.#\w+)|<?n/?a>?"
    r"|n\.[av]\.|nat|null|none|nil|\(null\)|missing|err(?:or)?|invalid|ovr|ovf|[+-]?over|burnout"
    r"|(?:\[-?\d+\] *)?(?:bad(?:[ _:].*)?|no (?:good )?(?:data|sample|result|value).*)"
    r"|i/o timeout|(?:comm|calc|scan|unit|intf) (?:fail(?:ed|ure)?|off|down|shut|timeout)"
    r"|(?:over|under) ?(?:range|flow)|out of (?:range|serv(?:ice)?)|pt created|shutdown"
    r"|configure|not connect(?:ed)?|arc off-line|timeout|failed|offline|uncertain|questionable"
    r"|unavailable|unknown|undefined|[+-]?burn ?out|[+-]over|skip|tag not found|o\.?l\.?",
    re.IGNORECASE,
)
_UNIT_PART = (
    r"(?:[°ºﾟ] ?[cfk]?|℃|℉|deg(?:rees?)?\.? ?[cfk]?|%(?: ?\w{1,4})?|pct|percent|pp[mb]v?|rpm|ph"
    r"|[kmµμunhcdg]?(?:m|g|l|s|pa|bar|w|wh|v|a|j|n|hz|mol|ohm)[ag]?|[cfkht]|nm|psi[ag]?|atm|torr"
    r"|mmhg|mmh2o|inh2o|min|mins|minutes?|secs?|seconds?|hrs?|hours?|d|days?|ft|in|lbs?|gal|gpm"
    r"|lpm|s?cf[mh]|bbl|bpd|btu|volts?|amps?|meters?|cu\.? ?ft|кг|м|ч|с|л|т|[км]?па|бар|мин)"
    r"\^?-?[23²³]?"
)
_UNIT = re.compile(rf"(?:{_UNIT_PART}|1(?=/))(?: ?[/·*] ?{_UNIT_PART}){{0,3}}", re.IGNORECASE)
_RATE = re.compile(rf"[^\W\d_]{{1,6}}[23]? ?/ ?(?:{_UNIT_PART}|yr?|wk)", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)[ _]*(?:\[([^\[\]]{1,24})\]|[(（]([^()]{1,24})[)）])")
_SUMMARY = re.compile(
    r"(?:grand )?(?:totals?|sum|summe|gesamt|mean|average|avg|mittelwert|moyenne|min|max|minimum"
    r"|maximum|median|count|std|stdev|std\.? ?dev\.?|toplam|ortalama|итого|среднее|合计|平均值?)"
    r"\b[ :.]*(?:\(.*\)|\d+ \w+)?",
    re.IGNORECASE,
)


def vocabulary(words: str) -> frozenset[str]:
    return frozenset(words.split())


_TIME_WORDS = vocabulary(
    "time times timestamp datetime date timestring stamp elapsed epoch unixtime tout zeit "
    "zeitstempel uhrzeit datum temps heure horodatage tiempo fecha hora tempo tijd tid czas cas "
    "zeitpunkt aika zaman tarih saat время дата 时间 時間 日期 时间戳 時刻 "
    "日時 시간"
)
_TIME_COMPANIONS = vocabulary(
    "x value utc local gmt unix excel serial rel relative abs absolute sample sim log test "
    "and of in since start data t"
)
_UNIT_WORDS = vocabulary(
    "per percent prozent degrees grad celsius kelvin fahrenheit cubic square feet foot meter "
    "meters metres liters litres gallons pounds tons tonnes second seconds minute minutes hour "
    "hours day sekunden minuten stunden vol wt mol unitless dimensionless none"
)
_SECONDS_IN = {
    "ns": "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
    "us": "us μs usec usecs μsec micros microsec microsecond microseconds",
    "ms": "ms msec msecs millis millitm millisec millisecond milliseconds мс",
    "s": "s sec secs second seconds sek sekunden secondes segundos sn saniye с сек 秒",
    "min": "m min mins minute minutes minuten minutos dk dakika мин 分 分钟",
    "h": "h hr hrs hour hours std stunden heures horas ч час 小时",
    "d": "d day days tage jours",
}
_TIME_UNITS = {word: unit for unit, words in _SECONDS_IN.items() for word in words.split()}


def fold(name: str) -> str:
    """Drop what a typed name may differ in: case, spaces and the Turkish dots on i."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return "".join(plain.split()).replace("ı", "i").replace("\u0307", "")


def is_status(cell: str) -> bool:
    """Whether a cell is one of the usual ways to say that there is no value."""
    return _STATUS.fullmatch(cell.replace("\u00a0", " ")) is not None


def is_summary(cell: str) -> bool:
    return _SUMMARY.fullmatch(cell) is not None


def is_unit(cell: str) -> bool:
    if len(cell) > 30:
        return False
    bracketed = cell[:1] + cell[-1:] in ("[]", "()")
    return bracketed or cell in ("-", "–") or _UNIT.fullmatch(cell) is not None


def spells_unit(cell: str) -> bool:
    """Whether a cell is a unit in words, such as ``cubic feet per minute``, or a plant's rate."""
    words = words_of(cell)
    return (bool(words) and _UNIT_WORDS.issuperset(words)) or _RATE.fullmatch(cell) is not None


def bare_unit(cell: str) -> str:
    unit = cell[1:-1].strip() if cell[:1] + cell[-1:] in ("[]", "()") else cell
    return "" if unit in ("-", "–", "None", "NO.") else unit


def split_unit(heading: str) -> tuple[str, str]:
    """Split ``Pressure [cm]`` into a name and a unit. ``y(t)`` and ``T[2]`` are only names."""
    if len(heading) > 200:
        return heading, ""
    heading = re.sub(r" ?[(（][^()]*S/N:[^()]*[)）]$", "", heading)  # A logger's serial numbers.
    if (match := _BRACKETED.fullmatch(heading)) and match[1]:
        unit = (match[2] or match[3]).strip()
        if not unit.replace(",", "").isdigit() and heading[len(match[1]) :] not in (
            "(t)",
            "(k)",
            "[k]",
        ):
            return match[1], unit
    if (match := re.fullmatch(r"(.+?)(?:, | / | in )(\S+)", heading)) and is_unit(match[2]):
        return match[1], match[2]
    inner = re.search(r"\[([^\[\]]*[^\[\]\dk,][^\[\]]*)\]", heading)
    return heading, inner[1] if inner and inner.start() else ""


def words_of(heading: str) -> list[str]:
    """Split a heading into lower-case words, at punctuation, digits and inner capitals."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading))
    return re.findall(r"[^\W\d_]+", spaced.lower())


def mentions_time(heading: str) -> bool:
    return not _TIME_WORDS.isdisjoint(words_of(heading))


def names_time(heading: str) -> bool:
    """Whether a heading means the time axis itself, unlike ``Residence time``."""
    words = words_of(split_unit(heading)[0])
    known = _TIME_WORDS | _TIME_COMPANIONS | _TIME_UNITS.keys()
    return words == ["x", "value"] or (mentions_time(" ".join(words)) and known.issuperset(words))


def time_unit_of(text: str) -> str | None:
    """The unit of time that ends a heading such as ``Time (min)`` or ``t_ms``."""
    words = words_of(text)
    return _TIME_UNITS.get(words[-1]) if words and "/" not in text.replace(" / ", " ") else None


def guard_formula(text: str) -> str:
    """Keep a spreadsheet from running text in a CSV file as a formula."""
    return f"'{text}" if text.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def unguard_formula(text: str) -> str:
    return text[1:] if text.startswith("'") and guard_formula(text) != text else text
