"""Dominance among (k, m) values, in which a failure is a row of inf. moocore loads on first use."""

import numpy as np

from strategies.checks import Array, Indices, Mask


def ranks(values: Array) -> Indices:
    """0 for the non-dominated rows, 1 for those that only they dominate, and so on."""
    if values.shape[1] == 1:
        return np.unique(values[:, 0], return_inverse=True)[1]
    import moocore

    sound = np.isfinite(values).all(axis=1)
    found = np.zeros(len(values), dtype=np.intp)
    if sound.any():
        found[sound] = moocore.pareto_rank(values[sound])
        found[~sound] = found.max() + 1
    return found


def nondominated(values: Array) -> Indices:
    """The rows that did not fail and that no other dominates; the first of equal ones."""
    sound = np.flatnonzero(np.isfinite(values).all(axis=1))
    if len(sound) < 2:
        return sound
    if values.shape[1] == 1:
        return sound[[values[sound, 0].argmin()]]
    import moocore

    return sound[np.flatnonzero(moocore.is_nondominated(values[sound]))]


def dominance(values: Array) -> Mask:
    """(k, k): whether row i dominates row j."""
    no_worse = np.asarray((values[:, None] <= values).all(axis=2))
    return no_worse & ~no_worse.T


def scaled(values: Array, reference: Array | None = None) -> Array:
    """Each objective from 0 to 1 over the sound rows of `reference`; a zero range counts as 1."""
    reference = values if reference is None else reference
    reference = reference[np.isfinite(reference).all(axis=1)]
    if not len(reference):
        return values
    # Halved, because the difference of two finite values can overflow.
    least = reference.min(axis=0) / 2
    width = reference.max(axis=0) / 2 - least
    with np.errstate(over="ignore"):
        shares = (values / 2 - least) / np.where(width > 0, width, 0.5)
    return np.where(np.isfinite(values), np.clip(shares, -1e100, 1e100), np.inf)


def order(values: Array) -> Indices:
    """Front by front, each from the row nearest the ideal point: the compromise comes first."""
    rank = ranks(values)
    return np.lexsort((np.linalg.norm(scaled(values, values[rank == 0]), axis=1), rank))


def distances(first: Array, second: Array) -> Array:
    """The Euclidean distance of each row of `first` from each row of `second`."""
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(first, second), dtype=float)


def leading(values: Array, count: int) -> Indices:
    """`count` rows: whole fronts while they fit, then an even spread of the next."""
    if len(values) <= count:
        return np.arange(len(values))
    rank = ranks(values)
    last = np.sort(rank)[count - 1]
    sure, split = np.flatnonzero(rank < last), np.flatnonzero(rank == last)
    room = count - len(sure)
    has_failed = np.isinf(values[split[0], 0])
    return np.concatenate(
        [sure, split[:room] if has_failed else split[thinned(values[split], room)]]
    )


def thinned(values: Array, limit: int) -> Indices:
    """At most `limit` of these sound rows, evenly spread, with each objective's best among them.

    Of the closest pair, the one with the nearer second neighbour goes, again and again.
    """
    if len(values) <= limit:
        return np.arange(len(values))
    shares = scaled(values)
    apart = distances(shares, shares)
    np.fill_diagonal(apart, np.inf)
    alive = np.ones(len(values), dtype=bool)
    exposed = alive.copy()
    exposed[values.argmin(axis=0)[:limit]] = False
    nearest = apart.min(axis=1)
    for _ in range(len(values) - limit):
        gaps = np.where(exposed, nearest, np.inf)
        tied = np.flatnonzero(gaps == gaps.min())
        gone = tied[np.partition(apart[tied], 1, axis=1)[:, 1].argmin()]
        alive[gone] = exposed[gone] = False
        is_stale = exposed & (apart[:, gone] == nearest)
        apart[:, gone] = np.inf
        nearest[is_stale] = apart[is_stale].min(axis=1)
    return np.flatnonzero(alive)
