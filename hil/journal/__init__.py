"""One SQLite file that holds everything about a run."""

from hil.core.records import Event, Played, Purpose, Step, Trip, Write
from hil.journal.store import Journal

__all__ = ["Event", "Journal", "Played", "Purpose", "Step", "Trip", "Write"]
