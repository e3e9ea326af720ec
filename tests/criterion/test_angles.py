from dataclasses import replace

import numpy as np
import pytest

from pnpcert.core.matrices import unit
from pnpcert.criterion.angles import least_over_angles
from tests.support.devices import (
    THREE,
    dense_margin,
    droop,
    droop_model,
    plain_margin,
    result,
    turned,
)


@pytest.mark.parametrize("spread", [1, 15, 47, 90])
def test_the_bracket_holds_the_least_of_a_dense_sweep(spread):
    rng = np.random.default_rng(spread)
    m, *y = unit(rng.standard_normal((41, 2, 2)) + 1j * rng.standard_normal((41, 2, 2)))
    y = np.array(y)
    dense = np.min(
        [plain_margin(m, turned(y, t)) for t in np.linspace(-spread, spread, 1501)], axis=0
    )
    found = least_over_angles(m, y, spread)
    assert (found.bound <= dense + 1e-12).all()
    assert found.value == pytest.approx(dense, abs=3e-4)
    assert found.bound == pytest.approx(dense, abs=3e-4)
    attained = [
        plain_margin(m, turned(each, t)) for each, t in zip(y, found.angle_deg, strict=True)
    ]
    assert attained == pytest.approx(found.value)


def test_an_inverter_passes_flat_and_fails_within_15_degrees():
    point = droop(np.geomspace(1, 400, 600), kp=0.015)
    flat, spread = result(point), result(point, replace(THREE, angle_spread_deg=15))
    assert (flat.verdict, spread.verdict) == ("pass", "fail")
    assert spread.margin == pytest.approx(-0.0041, abs=2e-4)


def test_the_verdict_turns_at_the_spread_where_a_dense_sweep_does():
    hz = np.union1d(np.geomspace(1, 400, 3000), [20, 30])
    point, model = droop(hz, kp=0.015), droop_model(kp=0.015)
    good, bad = 0.0, 15.0
    for _ in range(10):
        middle = (good + bad) / 2
        holds = dense_margin(model.admittance, THREE, 100, np.linspace(-middle, middle, 9)) > 0
        good, bad = (middle, bad) if holds else (good, middle)
    verdicts = [
        result(point, replace(THREE, angle_spread_deg=s)).verdict for s in (0.98 * good, 1.02 * bad)
    ]
    assert verdicts == ["pass", "fail"]
