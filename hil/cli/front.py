"""A front as a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from hil.cli.output import print_table, say
from hil.core.results import Member, ObjectiveSummary
from hil.reports.front_columns import Column


def print_front(
    objectives: Mapping[str, ObjectiveSummary],
    front: Sequence[Member],
    chosen: int | None = None,
) -> None:
    """Prints a row for each member. A star marks `chosen`, or else the default."""
    columns = [Column.of(name, objective, front) for name, objective in objectives.items()]
    rows = []
    for member in front:
        is_marked = member["is_default"] if chosen is None else member["member"] == chosen
        name = f"{'*' if is_marked else ' '} {member['member']}{' (start)' * member['is_start']}"
        cells = [column.text(member["objectives"][column.name]) for column in columns]
        rows.append((name, *cells, f"{member['grade']:.2f}", member["passes"]))
    if not any(member["is_start"] for member in front):
        cells = [column.text(objectives[column.name]["baseline"]) for column in columns]
        rows.append(("  start", *cells, "", ""))
    print_table(("member", *(column.heading for column in columns), "grade", "passes"), rows)
    say("These are means of fresh passes, and +- covers their 95 % interval.")
