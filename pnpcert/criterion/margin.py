"""The margin of the condition Herm(m Y) > 0."""

import numpy as np

from pnpcert.core.bands import Band, bands
from pnpcert.core.matrices import EYE, Array, hermitian, least, unit

# The condition is strict, and a margin this small cannot be told from zero in floating point.
ROUNDING = 1e-12


def margin(m: Array, y: Array) -> Array:
    """lambda_min(Herm(m Y)) / (||m|| ||Y||), for each Y of a stack."""
    return least(hermitian(unit(m), unit(y)))


def nonpassive_bands(hz: Array, y: Array) -> list[Band]:
    """Where plain passivity, the condition with m = I, fails at the samples."""
    return bands(hz, hz, least(hermitian(EYE, y / np.abs(y).max())) < 0)
