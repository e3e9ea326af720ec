"""What a device's verdict means, in whole sentences. Every figure is rounded to the safe side."""

import shlex
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import msgspec

from pnpcert.certification.certificate import (
    Certificate,
    DeviceResult,
    StandardRecord,
    with_infinity,
)
from pnpcert.certification.findings import AloneInDoubt
from pnpcert.core import as_text
from pnpcert.report.sentences import device_notes

NO_PROOF = (
    "It does not meet the standard. That is no proof of instability: "
    "a standard asks for more than any one grid does."
)
GROUNDS = {
    "eigenvalues": "the model's eigenvalues",
    "declared": "the user's declaration",
    "scanner": "the scanner's method",
    "shape": "the shape of the scan",
}
_UNIT_SUFFIXES = ("_hz", "_deg", "_mva", "_kv")


def rounded_down(value: float, digits: int = 2) -> str:
    return f"{Context(digits, ROUND_FLOOR).create_decimal(repr(float(value))).normalize():f}"


def rounded_up(value: float, digits: int = 2) -> str:
    return f"{Context(digits, ROUND_CEILING).create_decimal(repr(float(value))).normalize():f}"


def ratio_text(required_scr: float, min_scr: float | None = None) -> str:
    """Rounded up, with as many digits as keep it within the limit of a standard that it meets."""
    within = min_scr is not None and required_scr <= min_scr
    texts = [rounded_up(required_scr, digits) for digits in (2, 3, 4)]
    return next((each for each in texts if not within or float(each) <= (min_scr or 0)), texts[-1])


def headline(result: DeviceResult, standard: StandardRecord | None) -> str | None:
    """For a device that passes only because the standard lets it lean on the grid."""
    if result.verdict != "pass" or not (standard and standard.min_scr and result.required_scr):
        return None
    ratio = ratio_text(result.required_scr, standard.min_scr)
    return f"stable where the short-circuit ratio is above {ratio}"


def meaning(result: DeviceResult, standard: StandardRecord) -> str:
    if result.verdict == "pass":
        return _meaning_of_a_pass(result, standard)
    if result.verdict == "inconclusive":
        return "The scan can show neither that the device meets the standard, nor that it does not."
    if any(point.stiff_source.status == "unstable" for point in result.points):
        return "It is not stable alone on a stiff source, so no standard can admit it."
    return NO_PROOF


def _meaning_of_a_pass(result: DeviceResult, standard: StandardRecord) -> str:
    band, rx = as_text.hertz([standard.band_hz]), as_text.interval(with_infinity(standard.rx))
    if standard.min_scr and result.required_scr:
        return (
            f"It is stable on {band} behind any line of R/X {rx} that gives it a short-circuit "
            f"ratio above {ratio_text(result.required_scr, standard.min_scr)}. Nearby "
            "grid-following units share that strength, so only `pnpcert strength` speaks for a "
            "whole grid."
        )
    if standard.min_scr:
        ratio = f"whose short-circuit ratio is above {standard.min_scr:g}"
        return (
            f"It is stable on {band} behind any line of R/X {rx}, "
            f"{'however weak' if result.required_scr == 0 else ratio}. This standard also admits "
            "grid-following units, so only `pnpcert strength` speaks for a whole grid."
        )
    angles = "" if standard.angle_spread_deg == 90 else ", but only if all bus angles are equal"
    if 0 < standard.angle_spread_deg < 90:
        angles = f", with {as_text.angles(standard.angle_spread_deg)}"
    return (
        f"It is stable on {band} in any grid made of lines of R/X {rx} "
        f"and devices that pass this standard{angles}."
    )


def own_limit(result: DeviceResult) -> str | None:
    if result.critical_scr is None:
        return None
    if result.critical_hz is None:
        return "no line of the R/X range was found to make it oscillate on the band"
    return (
        f"whatever the multipliers, it starts to oscillate at a short-circuit ratio of about "
        f"{rounded_up(result.critical_scr)}, near {result.critical_hz:.3g} Hz"
    )


def partial(result: DeviceResult) -> str | None:
    if not result.partial or (result.margin is None and result.partial_scr is None):
        return None
    return "these figures speak only for what the scan shows, and for a unit that is stable alone"


def grounds(result: DeviceResult) -> str:
    """Why a device is taken to be stable alone."""
    named = " and ".join(GROUNDS[ground] for ground in result.grounds)
    return f"its stability on a stiff source rests on {named}"


def robustness(result: DeviceResult, standard: StandardRecord | None) -> str | None:
    """How wrong the scan may be before a pass no longer stands.

    Under `min_scr` that is the pass at the standard's ratio, and not at the device's own.
    """
    if result.verdict != "pass" or result.survives_gain_error is None:
        return None
    text = f"any scan error below {rounded_down(100 * result.survives_gain_error)}%"
    if result.survives_skew_s is not None:
        text += f", or channel skew below {rounded_down(1e6 * result.survives_skew_s)} microseconds"
    if result.tightest_hz is not None:
        text += f"; it is tightest at {as_text.number(result.tightest_hz)} Hz"
    if standard and standard.min_scr:
        return f"At the standard's ratio of {standard.min_scr:g}, the pass stands for {text}."
    return f"The result stands for {text}."


def settling(result: DeviceResult) -> str | None:
    """None where there is no such doubt, or a note names the same error already."""
    if result.settling_scan_error is None:
        return None
    percent = rounded_up(round(100 * result.settling_scan_error, 9))
    noted = (each for each in device_notes(result) if isinstance(each, AloneInDoubt))
    if any(each.settling_scan_error == result.settling_scan_error for each in noted):
        return None
    return (
        f"If the scan may be off by {percent}%, declare that with --scan-error {percent}: "
        "it settles whether the device is stable alone."
    )


def advise_command(result: DeviceResult, certificate: Certificate) -> str | None:
    """The command that explains a fail, and reads the scan as the check did."""
    if not (result.file and certificate.standard and certificate.standard.file):
        return None
    scan = f"./{result.file}" if result.file.startswith("-") else result.file
    words = ["pnpcert", "advise", scan, "--m", certificate.standard.file]
    if certificate.scan_error:
        words += ["--scan-error", f"{100 * certificate.scan_error:g}"]
    for name, value in msgspec.to_builtins(result.options).items():
        stem = name.rpartition("_")[0] if name.endswith(_UNIT_SUFFIXES) else name
        flag = f"--{stem.replace('_', '-')}"
        text = f"{value:.12g}" if isinstance(value, float) else str(value)
        words += [flag] * value if isinstance(value, bool) else [flag, text]
    return shlex.join(words)
