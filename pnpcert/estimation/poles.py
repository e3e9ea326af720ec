"""What the samples can show of each pole of a model."""

import numpy as np

from pnpcert.core.matrices import Array
from pnpcert.estimation import thresholds
from pnpcert.estimation.rational import Rational


def spacing_at(hz: Array, poles: Array) -> Array:
    """The distance between the two samples beside each pole; zero beyond the scan.

    A resonance within one step below the first sample counts as among the samples.
    """
    steps = np.diff(hz)
    spacing = np.concatenate([[0], steps, [0]])[np.searchsorted(hz, poles.imag)]
    is_just_below = (poles.imag > max(hz[0] - steps[0], 0)) & (poles.imag <= hz[0])
    return np.where(is_just_below, steps[0], spacing)


def is_narrow(model: Rational) -> Array:
    """For each pole: whether its resonance fits between two samples."""
    return 2 * np.abs(model.poles.real) < spacing_at(model.hz, model.poles)


def is_sharp(poles: Array) -> Array:
    """For each pole: whether it rings, which no smooth error of a scan imitates."""
    return np.abs(poles.real) < thresholds.RINGING * np.abs(poles)


def has_known_side(model: Rational) -> Array:
    """For each pole: whether the samples fix its damping."""
    damping, error = np.abs(model.poles.real), model.damping_error()
    known = damping >= thresholds.RESOLVED * error
    barely = known & is_narrow(model) & (damping < thresholds.RESOLVED_IF_LARGE * error)
    for index in np.flatnonzero(barely).tolist():
        known[index] = model.share_of(index).max() <= thresholds.PLAUSIBLE_ERROR
    return known


def is_unresolved(model: Rational) -> Array:
    """For each pole: whether it is narrow, and the samples do not fix its damping."""
    narrow = is_narrow(model)
    return narrow & ~has_known_side(model) if narrow.any() else narrow


def is_suspect(model: Rational) -> Array:
    """For each pole: whether it is a narrow resonance that is not shown to be stable."""
    return is_unresolved(model) | (is_narrow(model) & (model.poles.real > 0))
