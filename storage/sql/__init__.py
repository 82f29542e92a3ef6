"""Runs, samples, events and models in SQLite or PostgreSQL."""

from storage.sql.connection import DatabaseError as DatabaseError
from storage.sql.database import Database as Database
from storage.sql.rows import (
    Change as Change,
    Entry as Entry,
    Event as Event,
    Sample as Sample,
    SampleBlock as SampleBlock,
    Signal as Signal,
)
