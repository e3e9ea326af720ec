"""What other people's scans get, as they are. PNPCERT_OUTSIDE_SCANS names their folder."""

from dataclasses import replace

import numpy as np

from pnpcert import Device, Segment, Standard, check, network, read_scan, synthesize
from pnpcert.core import as_text
from tests.support import outside


def _rated_row(device: Device) -> str:
    assert device.f0_hz is not None
    band = (outside.FROM_HZ, float(device.points[0].frequency_hz[-1]))
    passivity = [Segment(0, np.inf, np.eye(2))]
    scope = Standard(
        passivity, f0_hz=device.f0_hz, rx=outside.RX, band_hz=band, angle_spread_deg=90
    )
    result = check(device, scope).devices[0]
    at = f" at {result.critical_hz:.3g} Hz" if result.critical_hz else ""
    own = f"{result.critical_scr or 0:.3g}{at}"
    if result.partial:
        whole = check(device, replace(scope, min_scr=1e4)).devices[0]
        figure = f"none: unresolved on {as_text.hertz(whole.unresolved_hz)}"
        return f"{result.points[0].stiff_source.doubt or result.grounds[0]} | {own} | {figure}"
    found = synthesize(device, rx=outside.RX, band_hz=band, min_scr=0.01).certificate
    assert found.synthesis is not None
    lowest = "any" if found.verdict == "pass" else found.synthesis.lowest_scr
    return f"{result.grounds[0]} | {own} | {lowest}"


def main() -> None:
    if not outside.FOLDER.is_dir():
        print("\nNo scans from other tools: set PNPCERT_OUTSIDE_SCANS.")
        return
    print("\n| Scan | Stable alone | Own limit | Least ratio of a standard |\n|---|---|---|---|")
    for name, (file, options) in outside.RATED.items():
        print(f"| {name} | {_rated_row(read_scan(outside.FOLDER / file, options))} |", flush=True)
    bench = outside.FOLDER / "measured"
    for name in outside.ON_A_BENCH:
        standard = bench / "inverter_standard.json"
        result = check(bench / f"{name}.mat", standard, options=outside.BENCH).devices[0]
        print(f"| {name} | {result.grounds[0]} | | {result.verdict}, margin {result.margin:.2f} |")
    for name in ("pair_stable", "pair_unstable"):
        count = network(bench / f"{name}.json").nyquist
        mode = f"{count.critical_growth_per_s:+.2g}/s at {count.critical_hz:.3g} Hz"
        print(f"{name}: {count.verdict}, {count.unstable_pairs} growing pairs, {mode}")
