"""Remake the guides' pictures from their own commands: `python -m tests.manual.pictures`."""

import io
import re
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from tests.api.servers import server
from tests.browser import QUIET, Tab, chromium
from tests.manual.reader import ROOT, Reader

IMAGES = ROOT / "docs" / "images"
# Each guide, the report that it writes, and the part of it to show.
REPORTS = {
    "tune-a-loop": ("loop.html", "body"),
    "step-test": ("unit.html", "section:has(h2:text-is('Step responses'))"),
    "gustavsson-1969": ("1969.html", "section:has(h2:text-is('Model against data')) figure"),
}
TEST = {
    "plant": "six-plate",
    "interval": "96s",
    "excite": {
        "reflux": {"signal": "prbs", "length": 31, "hold": "16min", "low": 3.7, "high": 4.3}
    },
    "twin": {"speed": 1500},
}

BUMP = {
    "plant": "six-plate",
    "moves": {"feed_rate": 5},
    "outputs": ["T6"],
    "bands": {"T6": 0.15},
    "budget": "24h",
    "goal": "B",
    "interval": "96s",
    "twin": {"speed": 700},
}


def save(guide, picture):
    """A palette makes the file a third of the size."""
    image = Image.open(io.BytesIO(picture)).convert("RGB")
    image.quantize(64, Image.Quantize.FASTOCTREE).save(IMAGES / f"{guide}.png", optimize=True)


def console_in_a_run(tab, home):
    with server(home, fork=False) as api:
        page = tab.open(f"{api.address}/#/runs/{api.create('/runs', TEST)['id']}")
        page.wait_for_timeout(13_000)
        save("run-the-service", page.screenshot())


def console_in_a_bump(tab, home):
    with server(home, fork=False) as api:
        number = api.create("/bumps", BUMP)["id"]
        page = tab.open(f"{api.address}/#/runs/{number}")
        page.get_by_text(re.compile(r"From the first [3-9]\d\d samples")).wait_for(timeout=120_000)
        save(
            "bump",
            page.screenshot(full_page=True, clip={"x": 0, "y": 310, "width": 1000, "height": 658}),
        )


def main():
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=QUIET)
        tab = Tab(browser.new_context(viewport={"width": 1000, "height": 800}))
        reader = Reader(Path(folder))
        for guide, (report, part) in REPORTS.items():
            reader.follow(f"docs/{guide}.md")
            page = tab.open_report(reader.folder / report)
            save(guide, page.locator(part).first.screenshot())
        console_in_a_run(tab, Path(folder) / "service")
        console_in_a_bump(tab, Path(folder) / "bump")
        browser.close()


if __name__ == "__main__":
    main()
