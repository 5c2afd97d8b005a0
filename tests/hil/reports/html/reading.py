"""What a page says, without a browser."""

import html
import json
import re

_FIGURE = re.compile(r'<script type="application/json">(.*?)</script>', re.S)


def words(page):
    content = page.read_text(encoding="utf-8")
    body = content[content.index("<main>") : content.index("</main>")]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", _FIGURE.sub("", body))).split())


def figures(page):
    content = page.read_text(encoding="utf-8")
    return [json.loads(text) for text in _FIGURE.findall(content[: content.index("</main>")])]
