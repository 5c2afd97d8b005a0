"""`hil export`: writes a run's result, trials or traces for other tools."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from hil.core.files import opening_of, write_whole
from hil.errors import InputError
from hil.execution.stored_run import latest_result, record_errors
from hil.journal import Journal
from hil.reports.exports import result, traces, trials
from hil.tuning.front_query import FrontQuery, queried_result

_Writers = dict[str, Callable[..., Iterable[str]]]

# The first format of each is its default.
_WRITERS = {
    "result": _Writers(toml=result.as_toml, json=result.as_json, csv=result.as_csv, c=result.as_c),
    "trials": _Writers(csv=trials.as_csv, json=trials.as_json),
    "traces": _Writers(csv=traces.as_csv, json=traces.as_json),
}
_SUFFIXES = {".csv": "csv", ".json": "json", ".toml": "toml", ".h": "c", ".hpp": "c", ".c": "c"}


@dataclass(frozen=True)
class Exported:
    """The result of `hil export`."""

    what: str
    format: str
    out: str | None
    warnings: list[str]


def export(
    run: str | os.PathLike[str],
    what: str = "result",
    format: str | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    trial: int | None = None,
    force: bool = False,
    best: str | None = None,
    where: str | Sequence[str] | None = None,
    member: int | None = None,
) -> Exported:
    """Write a run's result, trials or traces to `out`, or else to standard output.

    `format` follows the suffix of `out` unless it is given. `trial` keeps only that one's traces.
    `best`, `where` and `member` pick the result from a front, as in `choose`.
    """
    path = None if out is None else Path(out)
    format = _format(what, format, path)
    write = _WRITERS[what][format]
    if trial is not None and what != "traces":
        raise InputError("--trial: chooses among traces; add --what traces")
    query = FrontQuery.of(best, where, member)
    if query != FrontQuery() and what != "result":
        raise InputError("--best, --where and --member choose a result; leave --what out")
    if path is not None:
        _check_target(path, force)
    with Journal(run) as journal, record_errors(journal.path):
        warnings = [journal.damage] if journal.damage else []
        if query != FrontQuery():
            warnings += queried_result(latest_result(journal), query)[1]
            write = partial(write, query=query)
        if trial is not None:
            traces.require_trial(journal, trial)
            write = partial(write, trial=trial)
        if path is None:
            sys.stdout.writelines(write(journal))
        else:
            write_whole(path, write(journal))
    return Exported(what, format, None if path is None else str(path), warnings)


def format_of(out: Path) -> str | None:
    return _SUFFIXES.get(out.suffix.lower())


def _format(what: str, given: str | None, out: Path | None) -> str:
    if what not in _WRITERS:
        raise InputError(f"--what: {what!r} is unknown; choose from {', '.join(_WRITERS)}")
    formats = list(_WRITERS[what])
    chosen = given if given is not None else formats[0] if out is None else format_of(out)
    if chosen is None:
        raise InputError(
            f"{out}: its suffix names no format; add --format with one of {', '.join(formats)}"
        )
    if chosen not in formats:
        raise InputError(
            f"--format: the {what} cannot be written as {chosen!r}; "
            f"choose from {', '.join(formats)}"
        )
    return chosen


def _check_target(out: Path, force: bool) -> None:
    opening = opening_of(out)
    if opening is None:
        return
    # A damaged run file may have lost its opening, and a running one keeps steps in its log.
    is_named_like_one = out.resolve().name.endswith((".hil", "-wal", "-shm"))
    if is_named_like_one or opening.startswith(b"SQLite format"):
        raise InputError(f"{out}: a run file is never overwritten; choose another --out")
    if not force:
        raise InputError(f"{out}: exists already; add --force to overwrite it")
