import numpy as np
import pytest

from pnpcert import Device, PnpcertError, Spectrum
from tests.support.devices import HZ, droop

Y = droop().admittance


def test_order_and_negative_frequencies_do_not_matter():
    order = np.random.default_rng(0).permutation(len(HZ))
    sign = np.where(order % 3 == 0, -1, 1)
    found = Spectrum(sign * HZ[order], np.where(sign[:, None, None] < 0, Y[order].conj(), Y[order]))
    assert (found.frequency_hz == HZ).all() and (found.admittance == Y).all()
    assert not found.error.any()


def test_repeats_that_disagree_become_the_error_of_the_whole_scan():
    found = Spectrum(np.r_[HZ, -HZ[5]], np.r_[Y, 1.02 * Y[5:6].conj()])
    assert len(found.frequency_hz) == len(HZ)
    assert found.error == pytest.approx(0.02 / 1.01)


def test_a_copied_row_is_no_second_measurement():
    found = Spectrum(np.r_[HZ, HZ[:50], HZ[60]], np.r_[Y, Y[:50], 1.02 * Y[60:61]])
    assert found.error[100] == pytest.approx(0.02 / 1.01)


@pytest.mark.parametrize(
    ("hz", "y", "cause"),
    [
        (HZ, Y[1:], "shape"),
        (HZ, Y.reshape(-1, 4), "shape"),
        ([], np.zeros((0, 2, 2)), "no samples"),
        (HZ * np.nan, Y, "frequency is NaN"),
        (HZ, Y * np.r_[1, np.nan, np.ones(198)][:, None, None], "NaN"),
        (HZ, 0 * Y, "zero"),
        (np.arange(100_001), np.ones((100_001, 2, 2)), "limit"),
    ],
)
def test_bad_arrays_are_refused(hz, y, cause):
    with pytest.raises(PnpcertError, match=cause):
        Spectrum(hz, y)


def test_the_sample_limit_itself_is_accepted():
    assert len(Spectrum(np.arange(100_000), np.ones((100_000, 2, 2))).frequency_hz) == 100_000


def test_a_spectrum_keeps_its_own_copy():
    y = Y.copy()
    point = Spectrum(HZ, y)
    y[:] = 0
    assert (point.admittance == Y).all() and not point.admittance.flags.writeable


def test_labels_are_distinct():
    assert len(set(Device([Spectrum(HZ, Y, label="a")] * 2 + [Spectrum(HZ, Y)]).labels)) == 3
