"""Reading a report's HTML without a browser."""

import html as markup
import json
import re


def words(page):
    body = re.sub(r"<(script|style).*?</\1>", "", page, flags=re.S)
    return " ".join(markup.unescape(re.sub(r"<[^>]+>", " ", body)).split())


def headings(page):
    return re.findall(r"<h2>(.*?)</h2>", page.partition("</main>")[0])


def figures(page):
    return list(
        map(json.loads, re.findall(r'<script type="application/json">(.*?)</script>', page))
    )
