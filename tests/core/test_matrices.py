import numpy as np
import pytest

from pnpcert.core import matrices

RNG = np.random.default_rng(0)
STACK = RNG.standard_normal((200, 2, 2)) + 1j * RNG.standard_normal((200, 2, 2))


def test_closed_forms_agree_with_lapack():
    product = STACK[0] @ STACK
    hermitian = (product + matrices.adjoint(product)) / 2
    h = matrices.hermitian(STACK[0], STACK)
    assert matrices.from_coordinates(h) == pytest.approx(hermitian)
    assert np.c_[matrices.least(h), matrices.greatest(h)] == pytest.approx(
        np.linalg.eigvalsh(hermitian)
    )
    assert matrices.norm(STACK) == pytest.approx(np.linalg.norm(STACK, 2, axis=(1, 2)))
    assert matrices.inverse(STACK) == pytest.approx(np.linalg.inv(STACK))
    assert matrices.from_coordinates(matrices.gram(STACK)) == pytest.approx(
        matrices.adjoint(STACK) @ STACK
    )


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_unit_is_blind_to_scale(scale):
    assert matrices.unit(scale * STACK) == pytest.approx(matrices.unit(STACK))
