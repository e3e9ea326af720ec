"""The branches that are given a resistance, and whether the certificate rests on that."""

import numpy as np

from pnpcert.core.matrices import Array
from pnpcert.core.standard import Standard
from pnpcert.grid.approximations import Approximation, counted
from pnpcert.grid.strength.branch_strength import with_losses
from pnpcert.grid.strength.terms import Progress, Terms

_NEARLY_LOSSLESS = 1e-3  # of the resistance that a lossless branch is given


def lossless_branches(terms: Terms, standard: Standard) -> list[Approximation]:
    each = terms.network.grid.columns
    raised = np.flatnonzero(with_losses(each.r, each.x, standard.rx) != each.r)
    sentence = (
        "Inductive branches with R = 0 have no strength at the fundamental, and are given the "
        f"standard's least R/X, {standard.rx[0]:g}."
    )
    return counted("lossless branches", [terms.name(k) for k in raised.tolist()], sentence)


def rests_on_losses(terms: Terms, standard: Standard, placed: Array, progress: Progress) -> bool:
    """Whether a certified grid would fall short with a thousandth of that resistance."""
    each = terms.network.grid.columns
    added = with_losses(each.r, each.x, standard.rx) - each.r
    if not added.any():
        return False
    conditions = terms.conditions(standard, placed, progress, each.r + _NEARLY_LOSSLESS * added)
    return any(terms.matrix.proved(condition.strengths) is None for condition in conditions)
