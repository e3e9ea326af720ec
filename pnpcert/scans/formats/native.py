"""The native scan formats: HDF5 and CSV, and a state-space model as NPZ."""

import csv
import io
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pnpcert.core import files, limits
from pnpcert.core.as_text import csv_cell
from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import Array
from pnpcert.core.reading_findings import MadeInDoubt
from pnpcert.core.spectrum import Device, Spectrum
from pnpcert.scans.clues import REFERENCE, Clues, RawPoint
from pnpcert.scans.formats import hdf5
from pnpcert.scans.tables import statements
from pnpcert.scans.tables.headings import HERTZ
from pnpcert.scans.tables.tools import HEADINGS, require_version

FORMAT = "pnpcert-scan"
_DATASETS = ("frequency_hz", "admittance", "scan_error")
_BY_DEFINITION = {"frame": "dq", "frequency_frame": "dq", "frequency_unit": "Hz"}


def read_hdf5(file: Any, stated: dict[str, Any], clues: Clues) -> list[RawPoint]:
    """`stated` are the attributes of the root."""
    require_version(stated.get("version"))
    clues.recognise("native", **REFERENCE)
    for name, value in _BY_DEFINITION.items():
        if name in stated and str(stated[name]).lower() != value.lower():
            raise PnpcertError(
                f"the attribute {name} is {stated[name]!r:.40}, where a native file has {value}: "
                "remove the attribute format, so that it is read as plain arrays"
            )
        clues.state(name, value)
    for name, value in stated.items():
        known = name in ("f0_hz", "name", "assumed", *statements.CONVENTIONS)
        if name != "unit" and known and statements.absorb(name, value, clues, {}):
            clues.account_for([name])
    clues.account_for(
        [*_DATASETS, *statements.SETPOINTS, "format", "version", "unit", "label", "points"]
    )
    clues.came_across([*stated, *file])
    # Its frequencies are in hertz, unless that was only assumed when the file was made.
    in_doubt = clues.given("frequency_unit") or "frequency_unit" in clues.once_assumed
    hertz = HERTZ[clues.settle("frequency_unit")] if in_doubt else 1.0
    unit = stated.get("unit")
    if unit not in ("pu", "S", None):
        raise PnpcertError(f"the attribute unit is {unit!r}: it must be 'pu' or 'S'")
    points = hdf5.member(file, "points")
    if points is None:
        groups = {"": file}
    elif isinstance(points, h5py.Group) and hdf5.member(file, "admittance") is None:
        limits.at_most(len(points), limits.POINTS, "operating points")
        groups = {name: hdf5.member(points, name) for name in points}
    else:
        raise PnpcertError("it must hold either one admittance or a group /points, and not both")
    if not groups:
        raise PnpcertError("the group /points is empty: export the scan again")
    # Every shape is checked before anything is read.
    datasets = {}
    for name, group in groups.items():
        with located(name and f"/points/{name}"):
            datasets[name] = _datasets(group)
    total = sum(each[0].shape[0] for each in datasets.values())
    limits.at_most(total, limits.TOTAL_SAMPLES, "samples")
    read = []
    for name, (hz, y, *error) in datasets.items():
        with located(name and f"/points/{name}"):
            point = RawPoint(hertz * _real(hz), _numbers(y), unit=unit, axes=("d", "q"))
            point.quantity, point.frame = "admittance", "dq"
            point.error = _real(error[0]) if error else 0.0
            own = hdf5.attributes(groups[name]) if name else stated
            point.label = str(own.get("label", name))
            for key in statements.SETPOINTS:
                if own.get(key) is not None:
                    statements.absorb(key, own[key], clues, point.setpoint)
            if name:
                usual = (*_DATASETS, *statements.SETPOINTS, "label")
                clues.came_across(f"{name}/{k}" for k in [*own, *groups[name]] if k not in usual)
        read.append(point)
    return read


def _datasets(group: Any) -> list[Any]:
    datasets = []
    for name in _DATASETS:
        dataset = hdf5.member(group, name) if isinstance(group, h5py.Group) else None
        if isinstance(dataset, h5py.Dataset):
            datasets.append(dataset)
        elif name != "scan_error":
            raise PnpcertError(f"the dataset {name} is missing: export the scan again")
    shapes = [dataset.shape for dataset in datasets]
    count = (shapes[0] or (0,))[0]
    if shapes != [(count,), (count, 2, 2), (count,)][: len(datasets)]:
        raise PnpcertError(
            f"its datasets have the shapes {shapes}: frequency_hz must be (N,), "
            "admittance (N, 2, 2), and any scan_error (N,)"
        )
    limits.at_most(count, limits.SAMPLES, "samples at one operating point")
    return datasets


def _numbers(dataset: Any) -> Array:
    values = hdf5.numeric(dataset)
    if values is None:
        raise PnpcertError(f"{dataset.name} does not hold numbers: export the scan again")
    return values


def _real(dataset: Any) -> Array:
    values = _numbers(dataset)
    if np.iscomplexobj(values) and values.imag.any():
        raise PnpcertError(f"{dataset.name} must be real: export the scan again")
    return values.real.astype(float)


def scan_bytes(device: Device, path: files.PathLike) -> bytes:
    """A device as a native file of the kind that the path's suffix names."""
    writers = {".h5": _hdf5, ".hdf5": _hdf5, ".csv": _csv, ".npz": _npz}
    writer = writers.get(Path(path).suffix.lower())
    if writer is None:
        raise PnpcertError(f"{path}: a scan is written as .h5 or .csv, and a model as .npz too")
    if device.f0_hz is None:
        raise PnpcertError(
            f"{device.source}: a native file needs the nominal frequency, and the scan does not "
            "state it: pass --f0 50 or --f0 60"
        )
    # What was only assumed stays marked, so that converting never makes a guess a fact.
    conventions = device.reading.conventions if device.reading else {}
    assumed = {name for name, each in conventions.items() if each.origin == "assumed"}
    assumed = (assumed - {"unit"}) | ({"unit"} if device.unit is None else set())
    facts: dict[str, Any] = {"f0_hz": float(device.f0_hz), "unit": device.unit or "pu"}
    rating = {key: getattr(device, key) for key in statements.RATING}
    facts |= {key: float(value) for key, value in rating.items() if value is not None}
    if device.name != Path(path).stem:
        facts["name"] = device.name
    # Anyone can write a native file, so whatever the ground was, it can only be declared in one.
    if all(point.stable_alone for point in device.points):
        facts["stable_alone"] = "true"
    findings = device.reading.findings if device.reading else []
    if doubts := {code for f in findings if isinstance(f, MadeInDoubt) for code in f.codes}:
        facts["doubts"] = " ".join(sorted(doubts))
    with located(path):
        return writer(device, facts | ({"assumed": " ".join(sorted(assumed))} if assumed else {}))


def _setpoint(point: Spectrum) -> dict[str, float]:
    values = {key: getattr(point, key) for key in statements.SETPOINTS}
    return {key: float(value) for key, value in values.items() if value is not None}


def _hdf5(device: Device, facts: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update({"format": FORMAT, "version": 1, **facts})
        for k, point in enumerate(device.points, 1):
            group = file.create_group(f"points/{k:04d}") if len(device.points) > 1 else file
            group["frequency_hz"], group["admittance"] = point.frequency_hz, point.admittance
            if point.error.any():
                group["scan_error"] = point.error
            group.attrs.update(_setpoint(point))
            if point.label or group is not file:
                group.attrs["label"] = point.label
    return buffer.getvalue()


def _csv(device: Device, facts: dict[str, Any]) -> bytes:
    points = device.points
    several, with_error = len(points) > 1, any(point.error.any() for point in points)
    keys = [
        key for key in statements.SETPOINTS if several and any(key in _setpoint(p) for p in points)
    ]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if not several:
        facts = (
            facts | _setpoint(points[0]) | ({"label": points[0].label} if points[0].label else {})
        )
    for key, value in facts.items():
        shown = f"{value:.15g}" if isinstance(value, float) else csv_cell(value.strip())
        writer.writerow([f"# {key}: {shown}"])
    writer.writerow(HEADINGS + ["scan_error"] * with_error + ["point"] * several + keys)
    for point, label in zip(points, device.labels, strict=True):
        columns = [point.frequency_hz, point.admittance.reshape(-1, 4).view(float)]
        rest = [csv_cell(label.strip())] * several + [_setpoint(point).get(key, "") for key in keys]
        table = np.column_stack(columns + [point.error] * with_error)
        writer.writerows(row + rest for row in table.tolist())
    return text.getvalue().encode()


def _npz(device: Device, facts: dict[str, Any]) -> bytes:
    arrays = dict(facts)
    for k, point in enumerate(device.points, 1):
        if (model := point.model) is None:
            raise PnpcertError("only a state-space model is written as .npz: use .h5 or .csv")
        own = {"A": model.a, "B": model.b, "C": model.c, "D": model.d, **_setpoint(point)}
        folder = f"point{k}/" if len(device.points) > 1 else ""
        arrays |= {folder + name: value for name, value in own.items()}
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()
