"""Keeps a page fresh while its runs are going."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from hil.journal.lock import is_going
from hil.reports.html.run_page import read_chapter, write_chapters

SHORTEST_PAUSE = 2.0
# The run needs the processor more than its page does.
PAUSE_PER_SECOND_OF_WORK = 4.0
LOOK_EVERY = 0.2


def keep_fresh(runs: Sequence[Path], out: Path, on_live: Callable[[Path], None]) -> None:
    """Returns once no run is going any more, or at Ctrl-C. The page is then still a live one."""
    is_announced = False
    with suppress(KeyboardInterrupt):
        while any(map(is_going, runs)):
            begun = time.monotonic()
            write_chapters([read_chapter(run) for run in runs], out, live=True)
            if not is_announced:
                is_announced = True
                on_live(out)
            now = time.monotonic()
            due = now + max(SHORTEST_PAUSE, PAUSE_PER_SECOND_OF_WORK * (now - begun))
            while time.monotonic() < due and any(map(is_going, runs)):
                time.sleep(LOOK_EVERY)
