"""One self-contained HTML page of text, tables and figures, which loads nothing and prints well."""

import base64
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

from bumptest_common.version import __version__
from identification.report.blocks import Block, Plot, Table
from identification.report.figures.style import Figure


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Block]


def page(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    """Return the page. Sections without blocks are left out."""
    shown = [section for section in sections if any(section.blocks)]
    drawn = any(isinstance(block, Plot) for section in shown for block in section.blocks)
    scripts = _scripts() if drawn else ()
    return str(
        _template().render(
            title=title,
            subtitle=subtitle,
            sections=shown,
            scripts=scripts,
            policy=_policy(scripts),
            style=_asset("page.css"),
            version=__version__,
        )
    )


@cache
def _policy(scripts: tuple[str, ...]) -> str:
    """Let the page run its own scripts and no other, and fetch nothing."""
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests) or "'none'"
    return (
        f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; "
        "img-src data: blob:; base-uri 'none'; form-action 'none'"
    )


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


@cache
def _scripts() -> tuple[str, ...]:
    plotly = resources.files("plotly") / "package_data" / "plotly.min.js"
    return plotly.read_text(encoding="utf-8"), _asset("draw.js")


def _as_json(figure: Figure) -> str:
    """Write JSON that cannot end the script element that holds it."""
    written = json.dumps(figure, separators=(",", ":"), allow_nan=False, default=_plain)
    return written.replace("<", "\\u003c")


def _plain(array: Any) -> Any:
    return array.tolist()


def _is_number(cell: object) -> bool:
    return not str(cell).lstrip("-−+0123456789.e %").replace("none", "")


def _numeric(table: Table) -> list[bool]:
    """Tell which columns hold numbers only, to be set flush right."""
    return [all(_is_number(row[i]) for row in table.rows) for i in range(len(table.header))]


@cache
def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "as_json": _as_json,
        "numeric": _numeric,
        "kind": lambda block: type(block).__name__,
    }
    return environment.from_string(_asset("page.html"))
