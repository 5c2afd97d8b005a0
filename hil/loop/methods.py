"""Chooses the kind of search for a run."""

from __future__ import annotations

from hil.loop.search import Search
from hil.loop.settings import Settings


def search_class(settings: Settings) -> type[Search]:
    return Search
