"""The strength of passive branches, against 2x2 matrices on a dense grid of frequencies."""

import numpy as np
import pytest

from pnpcert import Segment, Standard
from pnpcert.certification.margin_curve import fine_frequencies
from pnpcert.grid.strength.terms import BranchShapes, with_losses
from tests.support.devices import EYE, J, line

RX = (0.01, 0.3)
TO_SEQUENCES = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)
# The band in Hz, and the phases of m_p and m_n in degrees.
SEGMENTS = [
    (2, 3, 32, -107),
    (18, 25, 65, -26),
    (32, 40, 72, -8),
    (45, 50, 0, 0),
    (49, 52, 40, 5),
    (50, 70, 20, 30),
    (100, 1000, 0, 0),
]


def multiplier(positive_deg, negative_deg):
    p, n = np.exp(1j * np.radians([positive_deg, negative_deg])) * [1, 0.6]
    return (p + n) / 2 * EYE + (p - n) / 2j * J


def strengths(r, x, xc, lo, hi, *phases):
    m = multiplier(*phases)
    standard = Standard(
        [Segment(lo, hi, m)], f0_hz=50, rx=RX, band_hz=(lo, hi), angle_spread_deg=90
    )
    shapes = BranchShapes.of(*(np.array(each, dtype=float, ndmin=1) for each in (r, x, xc)), RX)
    return shapes.strengths(m, RX, fine_frequencies(standard, lo, hi) / 50)


def given(m, y):
    """(N, 2): the diagonal of Herm(m Y) in the sequence frame."""
    return np.diagonal(TO_SEQUENCES @ m @ y @ TO_SEQUENCES.conj().T, axis1=1, axis2=2).real


def true_strengths(r, x, xc, lo, hi, *phases):
    m, hz = multiplier(*phases), np.linspace(lo + 1e-7, hi - 1e-7, 1500)
    weakest = np.min([given(m, line(hz, rx)) for rx in np.linspace(*RX, 4)], axis=0)
    inductor = (1j * hz / 50)[:, None, None] * EYE + J
    capacitor = np.linalg.inv(inductor)
    impedances = (a * EYE + b * inductor + c * capacitor for a, b, c in zip(r, x, xc, strict=True))
    return np.array([(given(m, np.linalg.inv(z)) / weakest).min(axis=0) for z in impedances]).T


@pytest.mark.parametrize("segment", SEGMENTS)
def test_every_kind_of_branch_gets_a_lower_bound_that_is_close(segment):
    rng = np.random.default_rng(segment[0])
    # RL, RLC, RC, a resistor and a capacitor.
    present = np.repeat(
        [[1, 1, 0], [1, 1, 1], [1, 0, 1], [1, 0, 0], [0, 0, 1]], [12, 8, 4, 1, 1], 0
    )
    r, x, xc = (present * 10 ** rng.uniform([-2.5, -1, -1.5], [1, 0, 0], present.shape)).T
    bound, truth = strengths(r, x, xc, *segment), true_strengths(r, x, xc, *segment)
    assert (bound <= truth + 1e-6 * np.abs(truth) + 1e-6).all()
    assert (bound >= truth - 0.06 * np.abs(truth) - 0.02 / (r + x + xc)).all()


def test_a_resonance_between_two_steps_is_not_missed():
    r, x, xc, segment = 1e-6, 1.0, 0.3137, (18, 25, 65, -26)
    w = -np.sqrt(xc / x)
    weakest = min(given(multiplier(65, -26), line([50 * (1 + w)], rx))[0, 1] for rx in RX)
    trough = 0.6 * (np.cos(np.radians(26)) - 1) / (2 * r)
    assert strengths(r, x, xc, *segment)[1, 0] == pytest.approx(1.005 * trough / weakest, rel=0.015)


@pytest.mark.parametrize("segment", SEGMENTS)
def test_a_line_in_range_has_at_least_its_inverse_reactance(segment):
    x = np.array([0.25, 0.5, 2])
    assert (strengths(x * [0.01, 0.1, 0.3], x, 0 * x, *segment) >= 1 / x).all()


def test_a_capacitor_neither_gives_nor_takes_where_m_is_the_identity():
    assert (strengths(0, 0, 4, 45, 55, 0, 0) == 0).all()


def test_only_a_lossless_inductive_branch_is_given_a_resistance():
    r, x = np.array([0, 1e-9, 0, 3]), np.array([2, 2, 0, 0])
    assert with_losses(r, x, RX).tolist() == [0.02, 1e-9, 0, 3]


def test_many_branches_share_few_shapes():
    x = np.random.default_rng(0).uniform(0.01, 1, 100_000)
    assert len(BranchShapes.of(0.05 * x[::-1], x, 0 * x, RX).r) < 2000
