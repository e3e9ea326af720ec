"""Frequency bands, and sets of them."""

import numpy as np

from pnpcert.core.matrices import Array

Band = tuple[float, float]


def bands(lo: Array, hi: Array, marked: Array) -> list[Band]:
    """One band for each run of marked intervals [lo, hi], which are in rising order."""
    if not marked.any():
        return []
    changes = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return list(zip(lo[changes[::2]].tolist(), hi[changes[1::2] - 1].tolist(), strict=True))


def union(pieces: list[Band]) -> list[Band]:
    """Bands in rising order, joined where they touch."""
    joined: list[Band] = []
    for lo, hi in sorted(pieces):
        if joined and lo <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(hi, joined[-1][1]))
        else:
            joined.append((lo, hi))
    return joined


def without(band: Band, holes: list[Band]) -> list[Band]:
    """What is left of a band outside the holes."""
    edges = [band[0], *(edge for hole in union(holes) for edge in hole), band[1]]
    return [(lo, hi) for lo, hi in zip(edges[::2], edges[1::2], strict=True) if lo < hi]
