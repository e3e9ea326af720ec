"""The layout and the JSON of a planned injection and of a scan that was made."""

from dataclasses import asdict
from typing import Any

import numpy as np

from pnpcert.core import as_text
from pnpcert.measure.results import Measurement, Point
from pnpcert.measure.tones import PERIODS, Tones
from pnpcert.report.blocks import Banner, Block, Facts, Heading, Paragraph, Table, present
from pnpcert.report.sentences import sentences

_HEADLINES = {
    "fail": "The unit did not settle, so no scan was made.",
    "inconclusive": "The scan is in doubt, and no check of it will pass.",
}
_SETTLED = "it settled on a stiff source, and the file declares that"
_TIMINGS = {
    "held": "it holds each voltage for a step",
    "interpolated": "it interpolates from the last voltage",
    "late": "it holds each voltage, and answers a step late",
    "late-interpolated": "it interpolates, and answers a step late",
}


def tones_layout(plan: Tones, settle_s: float, step_s: float, next_command: str) -> list[Block]:
    crest = plan.peak / (plan.amplitude * np.sqrt(len(plan.hz) / 2))
    each, peak = as_text.percent(plan.amplitude), as_text.percent(plan.peak)
    runs = (
        f"two of {settle_s + PERIODS * plan.period_s:g} s, on d and on q: {settle_s:g} s to "
        f"settle, and {PERIODS} periods of {plan.period_s:g} s"
    )
    lines = [
        ("Amplitude", f"{each} of the voltage each, and {peak} at their peak; crest {crest:.2g}"),
        ("Runs", runs),
        ("Step", f"{1e6 * step_s:g} microseconds"),
        *(("Note", note) for note in sentences(plan.findings)),
    ]
    band = as_text.hertz([(plan.hz[0], plan.hz[-1])])
    return [
        Heading("Tones", f"{len(plan.hz)} on {band} in the dq frame of {plan.f0_hz:g} Hz"),
        Facts(lines),
        Paragraph(f"Play each run, record the unit's terminal, and then: {next_command}"),
    ]


def measurement_layout(result: Measurement) -> list[Block]:
    blocks: list[Block] = []
    if result.verdict in _HEADLINES:
        blocks.append(Banner(result.verdict, _HEADLINES[result.verdict]))
    if device := result.device:
        unit = (
            "per unit" if device.unit == "pu" else "siemens; --rating and --voltage give per unit"
        )
        way = "into" if result.current == "in" else "out of"
        lines = [("Unit", unit), ("Current", f"taken as counted {way} the unit: see --current")]
        blocks += [Heading("Scan", f"{device.name}, on {device.f0_hz:g} Hz"), Facts(lines)]
    levels = {"violation": "Cause", "doubt": "Doubt", "warning": "Warning", "note": "Note"}
    said = [(levels[each.level], sentences([each])[0]) for each in result.findings]
    blocks.append(Facts(said))
    for k, point in enumerate(result.points, 1):
        title = f"Operating point {k} of {len(result.points)}"
        blocks += [Heading(title, point.spectrum.label), _facts(point)]
        rows = [
            [
                run.file,
                ", ".join(run.channels),
                f"{run.fundamental_hz:.3f} Hz",
                f"{as_text.number(round(run.used_s[0], 3))} to {as_text.number(run.used_s[1])} s",
                str(run.tones),
            ]
            for run in point.runs
        ]
        if rows:
            blocks.append(
                Table([["Run", "Channels", "Fundamental", "Used", "Tones"], *rows], (8, 8))
            )
    return blocks


def _facts(point: Point) -> Facts:
    scan = point.spectrum
    hz, error = scan.frequency_hz, scan.error
    errors = (
        f"{as_text.percent(float(np.median(error)))} at the median, and at most "
        f"{as_text.percent(error.max())}, at {as_text.number(hz[error.argmax()])} Hz"
    )
    stepped = point.timing and (
        f"{point.simulated_s:.3g} s in steps of {1e6 * (point.step_s or 0):g} microseconds; "
        f"{_TIMINGS[point.timing]}, and that is corrected"
    )
    exports = (
        f"P={scan.p_pu:g}, Q={scan.q_pu:g} at V={scan.v_pu:g}" if scan.p_pu is not None else ""
    )
    return Facts(
        present(
            ("Exports", exports),
            ("Band", f"{as_text.hertz([(hz[0], hz[-1])])}, {as_text.count(len(hz), 'sample')}"),
            ("Error", errors),
            ("Alone", _SETTLED if scan.stable_alone else "not shown"),
            ("Simulated", stepped),
        )
    )


def measurement_json(result: Measurement) -> dict[str, Any]:
    def of_point(point: Point) -> dict[str, Any]:
        scan = point.spectrum
        return {
            **{
                key: getattr(scan, key) for key in ("label", "p_pu", "q_pu", "v_pu", "stable_alone")
            },
            **{key: value for key, value in vars(point).items() if key != "spectrum"},
            "runs": [asdict(run) for run in point.runs],
            "frequency_hz": scan.frequency_hz.tolist(),
            "error": scan.error.tolist(),
        }

    return {
        "format": "pnpcert-measurement",
        "version": 1,
        "verdict": result.verdict,
        **{key: getattr(result.device, key, None) for key in ("name", "f0_hz", "unit")},
        "current": result.current,
        "points": [of_point(point) for point in result.points],
        "findings": result.findings,
        "notes": result.notes,
    }
