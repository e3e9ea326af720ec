"""A scanned multi-port AC grid, put into a network's unit and frame."""

import numpy as np
from scipy.linalg import block_diag

from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import rotation
from pnpcert.grid.model import PlacedMultiport
from pnpcert.grid.network_format import MultiportEntry
from pnpcert.grid.placing import Catalogue
from pnpcert.scans.reader import read_multiport


def placed_multiport(
    each: MultiportEntry, buses: list[int], catalogue: Catalogue
) -> PlacedMultiport:
    options = catalogue.own_options(each.options)
    scan, f0_hz = read_multiport(catalogue.folder / each.scan, options), catalogue.entry.f0_hz
    count = len(scan.ports)
    if scan.f0_hz and abs(scan.f0_hz - f0_hz) > 1e-6 * f0_hz:
        raise PnpcertError(
            f"{each.scan}: its nominal frequency is {scan.f0_hz:g} Hz, and the network's is "
            f'{f0_hz:g} Hz: correct "f0_hz"'
        )
    given = each.voltage_kv
    voltages: list[float | None] = [*given] if isinstance(given, list) else [given] * count
    angles = each.angles_deg or [0.0] * count
    for field, values in (("buses", buses), ("voltage_kv", voltages), ("angles_deg", angles)):
        if len(values) != count:
            raise PnpcertError(
                f"{each.scan} has {count} ports ({', '.join(scan.ports)}): "
                f'give "{field}" one entry for each, in that order'
            )
    stated = scan.reading.conventions.get("rating_mva")
    rating = each.rating_mva or (float(stated.value) if stated else None)
    scales = [catalogue.scale(each.scan, scan.unit, rating, kv) for kv in voltages]
    turn = block_diag(*(np.sqrt(scales)[:, None, None] * rotation(angles)))
    y = turn @ scan.admittance @ turn.T
    return PlacedMultiport(each.scan, buses, scan.frequency_hz, y, scan.reading, scan.stable_alone)
