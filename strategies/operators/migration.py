"""Who moves between which islands (Rudolph)."""

import math

import numpy as np

from strategies.checks import Indices

NEIGHBOURS = {"ring": 2, "helix": 3, "torus": 4}
FEWEST_ISLANDS = {"ring": 1, "helix": 4, "torus": 5}


def leaps(topology: str, islands: int) -> list[int]:
    """How far round the circle of islands each neighbour lies.

    The helix adds the opposite island to the ring. The torus winds the ring into rows of about
    the root of its length, so that any number of islands fills it.
    """
    fewest = FEWEST_ISLANDS[topology]
    if islands < fewest or (topology == "helix" and islands % 2):
        kind = "an even number of at least" if topology == "helix" else "at least"
        raise ValueError(f"a {topology} needs {kind} {fewest} islands, not {islands}")
    row = round(math.sqrt(islands))
    return {"ring": [1, -1], "helix": [1, -1, islands // 2], "torus": [1, -1, row, -row]}[topology]


def origins(islands: int, residents: int, ways: list[int], migrants: int) -> Indices:
    """(islands, residents): the island from which the individual of each rank comes.

    The best go in turn to each neighbour, and arrivals fill their places. The worst stay.
    """
    travelled = np.zeros(residents, dtype=np.intp)
    travelled[: len(ways) * migrants] = ways * migrants
    return (np.arange(islands)[:, None] - travelled) % islands
