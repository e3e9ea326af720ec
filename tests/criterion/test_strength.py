import numpy as np
import pytest
from scipy.linalg import eigh

from pnpcert.core.matrices import from_coordinates, hermitian
from pnpcert.criterion import strength as exact
from tests.support.devices import EYE, J, line, turned

RX = (0.01, 0.3)
TO_SEQUENCE = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)


def multiplier(positive_deg, negative_deg, ratio=1.0):
    diagonal = np.exp(1j * np.radians([positive_deg, negative_deg])) * [1, ratio]
    return TO_SEQUENCE.conj().T @ np.diag(diagonal) @ TO_SEQUENCE


M, HZ = multiplier(65, -26, 0.4), np.linspace(18, 25, 9)


def test_strength_is_the_least_generalised_eigenvalue_at_any_bus_angle():
    rng = np.random.default_rng(0)
    y = rng.standard_normal((9, 2, 2)) + 1j * rng.standard_normal((9, 2, 2))
    g = exact.weakest_line(M, RX, HZ / 50)
    product = M @ turned(y, 37)
    plain = [
        eigh((h + h.conj().T) / 2, TO_SEQUENCE.conj().T @ np.diag(each) @ TO_SEQUENCE)[0][0]
        for h, each in zip(product, g, strict=True)
    ]
    assert exact.strength(hermitian(M, y), g) == pytest.approx(plain)
    assert from_coordinates(exact.in_dq(g))[0] == pytest.approx(
        TO_SEQUENCE.conj().T @ np.diag(g[0]) @ TO_SEQUENCE
    )


def test_a_line_in_range_is_worth_its_inverse_reactance_and_the_weakest_no_more():
    g = exact.weakest_line(M, RX, HZ / 50)
    values = [exact.strength(hermitian(M, line(HZ, rx, 0.25)), g) for rx in np.linspace(*RX, 20)]
    assert np.min(values, axis=0) == pytest.approx(4)


@pytest.mark.parametrize(("m", "lo", "hi"), [(M, 0.3, 0.6), (EYE, 0.9, 1.2), (EYE, 3.0, 4.0)])
def test_the_bounds_on_the_weakest_line_hold_all_through_an_interval(m, lo, hi):
    dense = exact.weakest_line(m, RX, np.linspace(lo, hi, 3001))
    below, above = exact.weakest_line_bounds(m, RX, np.array([lo]), np.array([hi]))
    assert below[0] == pytest.approx(dense.min(axis=0))
    assert above[0] == pytest.approx(dense.max(axis=0), rel=1e-3)


def test_the_isotropic_part_is_the_mean_over_the_angles():
    m = np.array([[1, 2j], [0.3, -1 + 1j]])
    mean = np.mean([turned(m, t) for t in range(0, 180, 10)], axis=0)
    assert exact.isotropic_part(m) == pytest.approx(mean)
    assert exact.isotropic_part(2 * EYE + 1j * J) == pytest.approx(2 * EYE + 1j * J)
