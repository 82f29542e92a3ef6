"""Models, settings and loops in words and figures, and the self-contained HTML pages of them."""

from typing import TYPE_CHECKING

from bumptest_common.lazy import on_first_use

if TYPE_CHECKING:
    from identification.report.sections import html, html_of_several

__all__ = ["html", "html_of_several"]

if not TYPE_CHECKING:
    # Printing a model must not wait for the figures.
    __getattr__ = on_first_use(__name__, html="sections", html_of_several="sections")
