"""Niches and a life span in the published setting of `es`: python -m benchmarks.survival"""

from benchmarks.functions import PROBLEMS, print_table
from benchmarks.published_table import NAMES, cell

OPTIONS = [{}, {"niches": 3}, {"life_span": 1}, {"life_span": 5}]


def row(options: dict) -> list[str]:
    label = ", ".join(f"`{name}={value}`" for name, value in options.items()) or "none"
    return [label, *(cell(problem, "es", options) for problem in PROBLEMS)]


if __name__ == "__main__":
    print_table(["Option", *NAMES], map(row, OPTIONS))
