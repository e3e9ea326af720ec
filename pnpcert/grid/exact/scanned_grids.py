"""A scanned multi-port AC grid, as one estimated curve for each pair of its ports."""

import numpy as np

from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array, adjoint, norm
from pnpcert.core.spectrum import Spectrum
from pnpcert.grid.branches import GROUND
from pnpcert.grid.exact.curves import Curve
from pnpcert.grid.model import PlacedMultiport

_UNCOUPLED = 1e-9
"""Ports whose mutual admittance stays below this share of the whole are joined only by rounding."""
_SCAN_ROUNDING = 1e-3
"""How negative a scanned passive grid's conductance may be, as a share of its admittance."""


class ScannedGrid:
    """Its curves are those of the system from `first_curve` on. Stiff ports are left out."""

    def __init__(
        self, part: PlacedMultiport, first_curve: int, f0_hz: float, band: Band, scan_error: float
    ) -> None:
        self.name = part.name
        ports = [k for k, bus in enumerate(part.buses) if bus != GROUND]
        count = len(part.buses)
        blocks = part.admittance.reshape(-1, count, 2, count, 2).swapaxes(2, 3)
        sizes = norm(blocks).max(axis=0)
        self.pairs = [
            (i, k) for i in ports for k in ports if sizes[i, k] > _UNCOUPLED * sizes.max()
        ]
        self.bus_pairs = [(part.buses[i], part.buses[k]) for i, k in self.pairs]
        hz, settled = part.frequency_hz, part.stable_alone
        self.curves = [
            Curve(Spectrum(hz, blocks[:, i, k], stable_alone=settled), f0_hz, band, scan_error)
            for i, k in self.pairs
        ]
        self.numbers = first_curve + np.arange(len(self.pairs))
        self._ports = count
        lowest = np.linalg.eigvalsh(part.admittance + adjoint(part.admittance))[:, 0] / 2
        allowed = max(scan_error, _SCAN_ROUNDING) * np.linalg.norm(part.admittance, 2, axis=(1, 2))
        self.active_hz: Array = part.frequency_hz[lowest < -allowed]
        """The samples at which it is not passive. With none, it is taken to be a passive grid."""

    def made_passive(self, admittances: Array) -> Array:
        """Its curves' admittances, with any negative conductance of the whole raised to zero."""
        rows, columns = np.array(self.pairs, dtype=int).reshape(-1, 2).T
        blocks = np.zeros((len(admittances), self._ports, self._ports, 2, 2), dtype=complex)
        blocks[:, rows, columns] = admittances[:, self.numbers]
        whole = blocks.swapaxes(2, 3).reshape(len(blocks), 2 * self._ports, -1)
        lacking = np.maximum(-np.linalg.eigvalsh(whole + adjoint(whole))[:, 0] / 2, 0)
        added = lacking[:, None, None, None] * (rows == columns)[:, None, None] * np.eye(2)
        return admittances[:, self.numbers] + added
