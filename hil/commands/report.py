"""`hil report`: writes the page about one run or several."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from hil.errors import InputError
from hil.journal.files import refuse_missing
from hil.reports.html.page import check_target
from hil.reports.html.run_page import keep_fresh, read_sections, write_sections

RunName = str | os.PathLike[str]


@dataclass(frozen=True)
class Reported:
    """The result of `hil report`."""

    report: str
    warnings: list[str]


def report(
    runs: RunName | Sequence[RunName],
    out: str | os.PathLike[str] | None = None,
    *,
    watch: bool = False,
    on_live: Callable[[Path], None] = lambda page: None,
) -> Reported:
    """Write one HTML page about one run, or about several side by side.

    With `watch`, keep it fresh until the runs have ended or Ctrl-C is pressed. `on_live` is
    called once the first self-reloading page is there.
    """
    paths = [Path(run) for run in ([runs] if isinstance(runs, str | os.PathLike) else runs)]
    if not paths:
        raise InputError("name at least one run file; `hil tune` makes one")
    for path in paths:
        refuse_missing(path)
    page = _default_page(paths) if out is None else Path(out)
    check_target(page)
    if watch:
        keep_fresh(paths, page, on_live)
    all_sections = [read_sections(path) for path in paths]
    write_sections(all_sections, page)
    return Reported(
        str(page), [sections.run.damage for sections in all_sections if sections.run.damage]
    )


def _default_page(runs: Sequence[Path]) -> Path:
    """A name beside the first run. A comparison must not replace that run's own page."""
    first = runs[0]
    return first.with_name(f"{first.stem}{'-compared' if len(runs) > 1 else ''}.html")
