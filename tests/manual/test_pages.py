"""Quick checks of the manual's text: its links, and the flags that it names."""

import re

import pytest
import typer

from bumptest.main import build_app
from tests.manual.reader import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "CONTRIBUTING.md"]


def anchors(page):
    text = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    headings = re.findall(r"^#+ (.*)", text, re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", text):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists() and (not anchor or anchor in anchors(linked)), target


def test_the_readme_lists_every_page():
    text = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in text] == []


def test_every_command_and_flag_exists():
    known = typer.main.get_command(build_app()).commands
    flags = {
        flag for own in known.values() for p in own.params for flag in (*p.opts, *p.secondary_opts)
    }
    # The benchmarks' scripts have flags of their own.
    text = "".join(page.read_text("utf-8") for page in PAGES if page.name != "benchmarks.md")
    assert set(re.findall(r"(?<=[ `])--[a-z][a-z-]*", text)) - flags == {"--help"}
    assert set(re.findall(r"`bumptest ([a-z][a-z-]*)", text)) - set(known) == set()
