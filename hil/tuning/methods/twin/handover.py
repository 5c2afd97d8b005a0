"""When `twin` gives its model up, and leaves the run to the model-free search."""

from __future__ import annotations

from hil.execution.cursor import JournalCursor

# A model is of no use if the rig is more than this many grades behind it.
WORST_SHORTFALL = 2.0


def shortfall(expected: float, measured: float) -> str | None:
    """The problem in words, if the rig's grade is too far behind the model's."""
    if measured <= expected + WORST_SHORTFALL:
        return None
    return f"the model expects a grade of {expected:.1f} where the rig gives {measured:.1f}"


def record_handover(cursor: JournalCursor, problem: str) -> str:
    """Records that the model was given up, and returns the reason for the run's result."""
    reason = f"{problem}, so the model-free search took over"
    cursor.record_once("handover", {"reason": reason})
    return reason
