"""Finding and reading things on the console's pages."""

import re

POINTS = "() => document.querySelector('.figure .line')?.getAttribute('d').split(/[ML]/).length - 1"
CLIPPED = """() => [document.documentElement, ...document.querySelectorAll(".scrolls")]
  .filter((box) => box.scrollWidth > box.clientWidth).map((box) => box.innerText.slice(0, 60))"""


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def press(page, keys):
    for key in keys.split():
        page.keyboard.press(key)


def run_of(page, api):
    page.wait_for_url(re.compile(r"#/runs/\d+$"))
    return api.read(page.url.partition("#")[2])


def fact(page, label):
    return page.locator(f"dt:text-is('{label}') + dd")


def shown_gain(page):
    value, low, high = re.findall(r"−?[\d.]*\d", fact(page, "Gain").inner_text())
    return tuple(float(each.replace("−", "-")) for each in (value, low, high))


def tabled(page, label):
    (row := page.get_by_role("row", name=label).first).wait_for()
    return [float(text.replace("−", "-")) for text in row.locator(".number").all_inner_texts()]


def downloaded(page, click):
    with page.expect_download() as download:
        click()
    return download.value.path().read_bytes()


def provoked(tab, pattern):
    """Chromium logs each refused request as an error. Accept those that the test asked for."""
    tab.problems[:] = [each for each in tab.problems if not re.search(pattern, each)]
