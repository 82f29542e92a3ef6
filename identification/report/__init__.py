"""The report of an identification, as one self-contained HTML page."""

from identification.report.sections import html, html_of_several

__all__ = ["html", "html_of_several"]
