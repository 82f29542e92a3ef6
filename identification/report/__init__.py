"""The report of an identification, as one self-contained HTML page."""

from identification.report.sections import html

__all__ = ["html"]
