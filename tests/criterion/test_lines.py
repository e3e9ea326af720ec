from dataclasses import replace

import numpy as np
import pytest

from pnpcert import PnpcertError, Segment, Standard, read_standard
from pnpcert.criterion.lines import line_margin, supported_rx
from tests.support.devices import EYE, ROOT, THREE, J, line, passivity, plain_margin


def holds(standard):
    try:
        return line_margin(standard).margin > 0
    except PnpcertError:
        return False


def test_corners_agree_with_a_dense_grid_of_lines():
    rng, outcomes = np.random.default_rng(1), set()
    for _ in range(150):
        m = EYE + rng.uniform(0, 0.5) * (
            rng.standard_normal((2, 2)) + 1j * rng.standard_normal((2, 2))
        )
        (lo, hi), rx = np.sort(rng.uniform(1, 120, 2)), tuple(np.sort(rng.uniform(0.02, 2, 2)))
        standard = Standard(
            [Segment(lo, hi, m)], f0_hz=50, rx=rx, band_hz=(lo, hi), angle_spread_deg=0
        )
        dense = all(
            plain_margin(m, line(np.linspace(lo, hi, 40), r)).min() > 0 for r in np.linspace(*rx, 9)
        )
        assert holds(standard) == dense
        outcomes.add(dense)
    assert outcomes == {True, False}


@pytest.mark.parametrize(("name", "top"), [("two_segment", 4.8), ("three_segment", 2.95)])
def test_the_papers_multipliers_hold_up_to_their_rx(name, top):
    standard = read_standard(ROOT / "specs" / f"{name}.json")
    reached = supported_rx(standard)[1]
    assert reached == pytest.approx(top, rel=0.02)
    assert holds(replace(standard, rx=(0.02, 0.999 * reached)))
    with pytest.raises(PnpcertError, match=f"supports R/X above 0 and below {reached:.3g}"):
        line_margin(replace(standard, rx=(0.02, 1.001 * reached)))


def test_a_lossless_line_is_not_rounded_away():
    assert holds(passivity(rx=(1e-6, np.inf)))
    with pytest.raises(PnpcertError, match="R/X = 0, cannot pass strictly"):
        line_margin(passivity(rx=(0, 1)))


def test_infinite_ranges_add_their_directions():
    def turned_by(phase, to_hz):
        segment = Segment(0, to_hz, np.exp(1j * phase) * EYE)
        return Standard([segment], f0_hz=50, rx=(0.5, 1), band_hz=(1, 100), angle_spread_deg=0)

    assert holds(turned_by(-0.01, 100)) and holds(turned_by(0.01, np.inf))
    assert not holds(turned_by(-0.01, np.inf))
    assert not holds(replace(THREE, rx=(0.02, np.inf)))


@pytest.mark.parametrize(("break_hz", "expected"), [(49.99, True), (50, False)])
def test_the_multiplier_j_stops_short_of_the_nominal_frequency(break_hz, expected):
    segments = [Segment(0, break_hz, J), Segment(break_hz, np.inf, EYE)]
    assert holds(replace(THREE, segments=segments)) == expected
