import numpy as np
import pytest
from scipy.linalg import block_diag

from pnpcert.core.statespace import StateSpace
from pnpcert.core.straight_pieces import straight_pieces
from tests.support.devices import HZ, droop_model, line, result, white_box


def test_a_large_model_of_repeated_units_is_their_sum_and_gets_their_verdict():
    unit = droop_model()
    rng, a = np.random.default_rng(0), block_diag(*[unit.a] * 6)
    mixing = np.linalg.qr(rng.standard_normal(a.shape))[0]
    b, c = np.vstack([unit.b] * 6), np.hstack([unit.c] * 6)
    plant = StateSpace(mixing @ a @ mixing.T, mixing @ b, c @ mixing.T, unit.d)
    assert plant.admittance(HZ) == pytest.approx(6 * unit.admittance(HZ), rel=1e-6)
    whole, one = result(white_box(plant)), result(white_box(unit))
    assert whole.verdict == "pass" and whole.margin == pytest.approx(one.margin, rel=1e-4)


def test_a_long_chain_of_equal_lags_has_its_closed_form():
    a = 500 * (np.eye(40, k=-2) - np.eye(40))
    chain = StateSpace(a, 500 * np.eye(40, 2), np.eye(2, 40, k=38), np.zeros((2, 2)))
    expected = (1 + 2j * np.pi * HZ / 500) ** -20
    assert chain.admittance(HZ)[:, 0, 0] == pytest.approx(expected, abs=1e-9)


def test_a_line_is_straight_in_its_impedance_and_needs_no_cut():
    pieces = straight_pieces(lambda hz: line(hz, 0.1), HZ[::20], 1e-9)
    assert (pieces.hz == HZ[::20]).all() and pieces.in_z.all()
