"""Fills a template and puts the page on disk."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from hil.core.files import opening_of, write_whole
from hil.core.wording import counted, plain, span
from hil.errors import InputError
from hil.reports.html import text

SIGNATURE = "<!doctype html>\n<!-- A page of hil-tuner, which may write it anew. -->"
_PIECE = 1 << 18


def check_target(out: Path) -> None:
    """Raises `InputError` unless `out` is a free name in a folder, or one of our own pages."""
    opening = opening_of(out)
    if opening is not None and not opening.startswith(SIGNATURE.encode()):
        raise InputError(
            f"{out}: exists and is not a report page, so it is not overwritten; "
            "choose another name, or remove it"
        )


def write_page(out: Path, template: str, *, pause: float | None = None, **content: object) -> None:
    check_target(out)
    pieces = (
        _environment()
        .get_template(template)
        .generate(
            signature=Markup(SIGNATURE),
            plotly=_plotly(),
            version=version("hil-tuner"),
            written=datetime.now().astimezone(),
            pause=pause,
            **content,
        )
    )
    write_whole(out, pieces)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("hil.reports.html"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_without_control_characters,
    )
    environment.filters.update(
        number=text.number,
        grade=text.grade,
        place=text.grade_place,
        sentence=text.sentence,
        unbroken=text.unbroken,
        with_code=text.with_code,
        counted=counted,
        span=span,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _without_control_characters(value: object) -> object:
    """Spells out control characters, which escaping leaves in. One of them reverses a line."""
    return plain(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _plotly() -> Iterator[Markup]:
    """Plotly's script, in pieces and without importing the package, to save memory."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise InputError("the report needs plotly; install it with `pip install plotly`")
    script = Path(package.origin).parent / "package_data" / "plotly.min.js"
    with script.open(encoding="utf-8") as file:
        while piece := file.read(_PIECE):
            yield Markup(piece)
