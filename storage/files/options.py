"""The options that override the reader's guesses."""

from typing import Annotated, Literal

from pydantic import Field

from bumptest_common.schema import PositiveDuration, Schema

TimeUnit = Literal[
    "ns", "us", "ms", "s", "min", "h", "d",
    "excel", "datenum", "epoch", "epoch-ms", "epoch-us", "epoch-ns", "filetime",
]  # fmt: skip
_Text = Annotated[str, Field(min_length=1, max_length=300)]


class ReadOptions(Schema):
    """How to read a data file. Whatever is left out is guessed, and the guess is reported.

    Each field is also a command-line flag and a query parameter.
    """

    dt: PositiveDuration | None = Field(
        None, description="Sample time, such as 9s. With a time column: resample to it."
    )
    time: _Text | None = Field(
        None, description="Time column, by name or number; DATE+CLOCK joins two; or 'none'."
    )
    time_unit: TimeUnit | None = Field(None, description="What a numeric time column counts.")
    time_format: _Text | None = Field(
        None, description="Pattern of unusual time stamps, such as '%Y-%j %H%M'."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="Order of day, month and year in dates."
    )
    timezone: _Text | None = Field(
        None, description="Zone of time stamps that have no offset, such as Europe/Berlin."
    )
    max_gap: PositiveDuration | None = Field(
        None, description="Bridge missing or bad values between good ones up to this far apart."
    )
    encoding: _Text | None = Field(None, description="Text encoding, such as utf-8 or cp1254.")
    separator: _Text | None = Field(
        None, description="Column separator: one character, or comma, semicolon, tab or space."
    )
    decimal: Literal["point", "comma", ".", ","] | None = Field(None, description="Decimal mark.")
    header_line: int | None = Field(
        None, ge=0, description="Line that holds the column names; 0 if there is none."
    )
    units_line: int | None = Field(
        None, ge=0, description="Line that holds the units; 0 if there is none."
    )
    first_line: int | None = Field(None, ge=1, description="First line of data.")
    last_line: int | None = Field(None, ge=1, description="Last line of data.")
    member: _Text | None = Field(None, description="File inside a zip archive that holds the data.")
    sheet: _Text | None = Field(
        None, description="Sheet of a workbook, variable of a MAT file or group of a TDMS file."
    )
    layout: Literal["wide", "long", "paired"] | None = Field(
        None,
        description="wide: a column per tag; long: a row per tag and time; "
        "paired: a time column per tag.",
    )
    tag_column: _Text | None = Field(
        None, description="Column of tag names in a long table; DEVICE+TAG joins two."
    )
    value_column: _Text | None = Field(None, description="Column of values in a long table.")
    quality_column: _Text | None = Field(
        None, description="Column that says whether a row is good, or 'none'."
    )
    good: _Text | None = Field(
        None, description="Quality codes that mean good, separated by commas."
    )
    missing: _Text | None = Field(
        None, description="Numbers that stand for no value, separated by commas, or 'none'."
    )
