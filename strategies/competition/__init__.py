"""Competing subpopulations, after Schlierkamp-Voosen (1999), with its equation numbers."""

from strategies.competition.contest import Competition

__all__ = ["Competition"]
