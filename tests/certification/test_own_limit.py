"""A unit's own limit, against the eigenvalues of the unit behind a line."""

from dataclasses import replace

import numpy as np
import pytest

from pnpcert import Spectrum, read_standard
from pnpcert.certification.diagnostics import FAR_APART, strictness
from pnpcert.grid.branches import GROUND, Branch, Grid
from pnpcert.grid.modes import Unit, modes
from pnpcert.models.equations import settle
from pnpcert.models.gfl import GridFollowing
from tests.support.devices import ROOT, SAMPLES, THREE, device, droop, passivity, result

FOLLOWERS = ROOT / "specs" / "followers.json"


def oscillates(model, scr, band):
    for rx in np.linspace(0.01, 0.3, 30):
        values = modes(Grid(1, [Branch(0, GROUND, rx / scr, 1 / scr)]), [Unit(0, model)])
        if ((values.real > 0) & (np.abs(values.imag) > 2 * np.pi * band[0])).any():
            return True
    return False


@pytest.mark.parametrize("pll_hz", [20, 35])
def test_it_is_where_the_eigenvalues_cross_whatever_the_multipliers(pll_hz):
    model, hz = settle(GridFollowing(pll_hz=pll_hz), 0.8).linearised(), np.geomspace(1, 1000, 240)
    standard, scan = read_standard(FOLLOWERS), device(Spectrum(hz, model.admittance(hz)))
    own = result(scan, standard).critical_scr
    assert oscillates(model, 0.99 * own, standard.band_hz)
    assert not oscillates(model, 1.01 * own, standard.band_hz)
    plain = result(scan, replace(passivity(standard.band_hz, standard.rx), min_scr=3))
    assert "It is not passive on" in plain.notes[-1] and "asks for passivity" in plain.notes[-1]
    assert plain.critical_scr == pytest.approx(own, rel=1e-3) and plain.required_scr > 2 * own


def test_a_ratio_that_belongs_to_the_multipliers_is_worded_so_and_explained(run):
    shown = run("check", SAMPLES / "droop.h5", "--m", FOLLOWERS, "--json", "c.json").out
    assert "this standard's multipliers ask for a short-circuit ratio above 180" in shown
    assert "no line of the R/X range was found to make it oscillate" in shown
    assert "It is passive on 32-40 Hz, but" in shown and "synthesize --extend" in shown
    assert run("verify", "c.json").code == 0


def test_it_is_zero_for_a_former_and_absent_where_strength_is_not_defined(run):
    assert result(SAMPLES / "droop.h5", FOLLOWERS).critical_scr == 0
    assert result(device(droop()), THREE).critical_scr is None


@pytest.mark.parametrize(("times", "is_explained"), [(0.9, False), (1.1, True)])
def test_only_a_ratio_far_above_the_units_own_is_explained(times, is_explained):
    notes = strictness(read_standard(FOLLOWERS), 0, times * FAR_APART * 2.0, 2.0, [], [])
    assert bool(notes) == is_explained
