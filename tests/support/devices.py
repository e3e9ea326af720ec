"""Devices and standards for the tests, and margins computed without the product's shortcuts."""

from pathlib import Path

import numpy as np

from pnpcert import Device, Segment, Spectrum, Standard, check, read_standard
from pnpcert.models.droop import Droop
from pnpcert.models.equations import settle

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "sample_spectra"
THREE_SEGMENT = ROOT / "specs" / "three_segment.json"
THREE = read_standard(THREE_SEGMENT)
EYE, J = np.eye(2), np.array([[0.0, -1.0], [1.0, 0.0]])
HZ = np.geomspace(1, 400, 200)


def droop_model(p=0.0, q=0.0, **parameters):
    return settle(Droop(**parameters), p, q).linearised()


def droop(hz=HZ, **parameters):
    return Spectrum(hz, droop_model(**parameters).admittance(hz))


def device(*points, name="device", unit="pu"):
    return Device(points, name=name, f0_hz=50, unit=unit)


def white_box(model):
    return Spectrum.from_state_space(model.a, model.b, model.c, model.d)


def line(hz, rx, x=1.0):
    return np.linalg.inv(x * ((rx + 1j * np.asarray(hz) / 50)[:, None, None] * EYE + J))


def resonance(hz, centre_hz, damping):
    """A band-pass term that peaks at one, as a multiple of the identity."""
    s = 1j * np.asarray(hz) / centre_hz
    return (2 * damping * s / (s**2 + 2 * damping * s + 1))[:, None, None] * EYE


def passivity(band=(1, 400), rx=(0.02, 1.0)):
    return Standard([Segment(0, np.inf, EYE)], f0_hz=50, rx=rx, band_hz=band, angle_spread_deg=90)


def result(point, standard=THREE, **options):
    return check(point, standard, **options).devices[0]


def turned(y, angle_deg):
    t = np.radians(angle_deg)
    r = np.cos(t) * EYE + np.sin(t) * J
    return r @ y @ r.T


def plain_margin(m, y):
    product = m @ y
    least = np.linalg.eigvalsh((product + product.conj().swapaxes(-1, -2)) / 2)[..., 0]
    return least / (np.linalg.norm(m, 2) * np.linalg.norm(y, 2, axis=(-2, -1)))


def dense_margin(admittance, standard, samples=400, angles=(0,), also_hz=()):
    """The least margin of a function of frequency, on a dense grid that includes every break."""
    least = np.inf
    for segment in standard.segments:
        lo, hi = np.clip([segment.from_hz, segment.to_hz], *standard.band_hz)
        if lo < hi:
            y = admittance(np.r_[np.geomspace(lo, hi, samples), np.clip(also_hz, lo, hi)])
            least = min(least, *(plain_margin(segment.m, turned(y, t)).min() for t in angles))
    return least


def with_noise(y, share, rng, per_entry=False):
    noise = rng.standard_normal(y.shape) + 1j * rng.standard_normal(y.shape)
    if per_entry:
        return y * (1 + share * noise / np.sqrt(2))
    return y + share * np.linalg.norm(y, 2, axis=(1, 2))[:, None, None] * noise / np.sqrt(8)
