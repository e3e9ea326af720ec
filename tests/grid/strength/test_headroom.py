"""Headrooms, inverses and islands, against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackNoConvergence

from pnpcert.grid.strength import matrix as matrices
from pnpcert.grid.strength.matrix import StrengthMatrix, proved_headroom
from pnpcert.grid.strength.outages import cut_off
from tests.support.strength_trials import random_grid


def random_terms(buses, seed=0):
    """An incidence with complex taps and a term on three buses, and strengths of both signs."""
    rng = np.random.default_rng(seed)
    grid = random_grid(rng, buses)
    three_buses = np.r_[1, -0.4 + 0.1j, np.zeros(buses - 3), -0.6][:, None]
    incidence = sparse.hstack([grid.incidence, sparse.csc_array(three_buses)]).tocsc()
    signs = [-0.1 if each.kind in ("charging", "shunt") else 5 for each in grid.branches]
    return incidence, np.r_[signs, 3] * rng.uniform(0.5, 2, incidence.shape[1])


def dense(incidence, strengths):
    return (incidence.toarray() * strengths) @ incidence.toarray().conj().T


def dense_headroom(incidence, strengths):
    gives, takes = (dense(incidence, np.maximum(sign * strengths, 0)) for sign in (1, -1))
    return 1 / eigh(takes, gives, eigvals_only=True)[-1]


@pytest.mark.parametrize("buses", [4, 40, 200])
def test_the_headroom_is_just_below_the_generalised_eigenvalue(buses):
    incidence, strengths = random_terms(buses)
    truth = dense_headroom(incidence, strengths)
    assert truth * (1 - 3e-4) < proved_headroom(StrengthMatrix(incidence), strengths).value < truth


@pytest.mark.parametrize("answer", ["another eigenvalue", "none"])
def test_a_solver_that_misses_the_extreme_eigenvalue_does_not_raise_the_headroom(
    monkeypatch, answer
):
    incidence, strengths = random_terms(200)
    truth, matrix = dense_headroom(incidence, strengths), StrengthMatrix(incidence)
    weakest = np.abs(proved_headroom(matrix, strengths).mode).argmax()

    def misses(*arguments, **options):
        if answer == "none":
            raise ArpackNoConvergence("", [], [])
        return np.array([0.2 / truth]), np.ones((200, 1))

    monkeypatch.setattr(matrices, "eigsh", misses)
    value, mode = proved_headroom(matrix, strengths)
    assert truth * (1 - 3e-4) < value < truth and np.abs(mode).argmax() == weakest


def test_a_ring_with_nothing_to_ground_is_never_proved_whatever_its_rounding():
    ring = StrengthMatrix(sparse.csc_array(np.eye(30) - np.roll(np.eye(30), 1, axis=0)))
    rng = np.random.default_rng(0)
    for _ in range(40):
        strengths = 10 ** rng.uniform(-2, 4, 30)
        assert proved_headroom(ring, strengths).value == 0
        assert ring.proved(strengths, np.r_[1e-4, np.zeros(29)]) is not None


def test_a_positive_diagonal_proves_nothing_by_itself():
    incidence = sparse.csc_array(np.array([[1.0, 0], [1, 1], [1, -1]]))
    matrix = StrengthMatrix(incidence)
    assert matrix.proved(np.array([1.0, -0.25]), 0.25) is None
    assert matrix.proved(np.array([1.0, -0.25]), 0.51) is not None


def test_a_singular_matrix_points_to_the_part_that_has_no_support():
    incidence = sparse.csc_array(np.array([[1.0, 1, 0], [0, -1, 1], [0, 0, -1]]))
    matrix = StrengthMatrix(incidence)
    value, mode = proved_headroom(matrix, np.array([1.0, -0.1, 2.0]))
    assert value == 0 and np.abs(mode[matrix.row_of]) == pytest.approx([0, 1, 1], abs=1e-6)


@pytest.mark.parametrize("most_products", [matrices.MOST_PRODUCTS, 0])
def test_chosen_entries_of_the_inverse_are_those_of_the_dense_one(monkeypatch, most_products):
    monkeypatch.setattr(matrices, "MOST_PRODUCTS", most_products)
    monkeypatch.setattr(matrices, "_VALUES_AT_ONCE", 4000)
    incidence, strengths = random_terms(150)
    strengths[::7] = 0  # so that the factors lack some entries of their pattern
    matrix = StrengthMatrix(incidence)
    rows, columns = np.c_[[range(150)] * 2, np.random.default_rng(1).integers(150, size=(2, 60))]
    chosen = matrices.SelectedInverse(matrix, matrix.row_of[rows], matrix.row_of[columns])
    truth = np.linalg.inv(dense(incidence, strengths) + np.eye(150))[rows, columns]
    assert chosen(matrix.proved(strengths, 1.0)) == pytest.approx(truth, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_the_buses_that_a_loss_cuts_off_are_those_of_a_search_without_it(seed):
    rng, buses = np.random.default_rng(seed), 25
    groups = [[rng.integers(bus), bus] for bus in range(1, buses)]
    groups += [rng.choice(buses, size, replace=False) for size in (2, 2, 2, 3, 3, 1, 1)]
    touches = np.array([np.isin(range(buses), group) for group in groups], dtype=float).T
    is_source = np.arange(len(groups)) >= len(groups) - 1 - seed % 2
    lost = cut_off(sparse.csc_array(touches), is_source)
    assert lost
    for element in range(len(groups)):
        rest = touches * (np.arange(len(groups)) != element)
        parts = connected_components(rest @ rest.T)[1]
        dark = np.flatnonzero(~np.isin(parts, parts[rest @ is_source > 0]))
        assert sorted(bus for group in lost.get(element, []) for bus in group) == dark.tolist()
