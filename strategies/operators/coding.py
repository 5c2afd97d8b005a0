"""Points of the unit cube as strings of bits, in plain binary or Gray code (Kliesch)."""

import numpy as np

from strategies.checks import Array

MOST_BITS = 48  # beyond this, a code would not survive the way through a float and back


class Coding:
    """A real coordinate takes `bits` bits. An integer one counts up from its lowest value.

    `cells` holds the share of one whole number in each coordinate's range, or 0 for a real one.
    """

    def __init__(self, cells: Array, bits: int, gray: bool) -> None:
        self._gray = gray
        self._tops = np.array([round(1 / cell) - 1 if cell else 2**bits - 1 for cell in cells])
        self._margins = np.where(cells > 0, 0.5, 0.0)  # whole numbers lie amid their cells
        self._lengths = self._tops + 2 * self._margins
        widths = [int(top).bit_length() for top in self._tops]
        self._owners = np.repeat(np.arange(len(cells)), widths)
        self._places = np.concatenate([np.arange(width)[::-1] for width in widths])
        self._starts = np.cumsum([0, *widths[:-1]])

    def encode(self, unit: Array) -> Array:
        """Rows of 0 and 1 for the nearest codes, each coordinate's most significant bit first."""
        codes = np.clip(np.rint(unit * self._lengths - self._margins), 0, self._tops)
        numbers = codes.astype(np.int64)
        if self._gray:
            numbers ^= numbers >> 1
        return np.asarray(numbers[:, self._owners] >> self._places & 1, dtype=float)

    def decode(self, genes: Array) -> Array:
        numbers = np.add.reduceat(genes.astype(np.int64) << self._places, self._starts, axis=1)
        if self._gray:
            for shift in (1, 2, 4, 8, 16, 32):
                numbers ^= numbers >> shift
        # An integer's spare codes fold back from its highest value.
        numbers = np.minimum(numbers, 2 * self._tops - numbers)
        return np.asarray((numbers + self._margins) / self._lengths)
