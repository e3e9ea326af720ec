"""The nodal matrix of a network with its devices, at any frequencies, in the sequence frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pnpcert.core.bands import Band
from pnpcert.core.matrices import Array
from pnpcert.core.spectrum import Spectrum
from pnpcert.grid.branches import Grid
from pnpcert.grid.exact.curves import Curve
from pnpcert.grid.exact.factors import Pattern
from pnpcert.grid.exact.scanned_grids import ScannedGrid
from pnpcert.grid.model import PlacedMultiport

SHIFT = 1e-7
"""The branches are taken this far right of the axis, in units of w0, past any undamped pole."""


class Attached(NamedTuple):
    """A spectrum on a bus. Placements of one type should share one Spectrum object."""

    bus: int
    point: Spectrum
    name: str = ""
    scale: float = 1.0
    """The factor from the spectrum's unit to the network's."""
    angle_deg: float = 0.0


class Blocks(NamedTuple):
    """The 2x2 blocks that curves fill: one for each device, then those of scanned grids."""

    row_bus: Array
    column_bus: Array
    curve: Array
    weights: Array
    """(blocks, 2, 2): the factor on each entry of the curve, from its scale and its angle."""


class System:
    """Unknowns are the two sequence voltages of each bus, in an order that keeps factors sparse."""

    def __init__(
        self,
        grid: Grid,
        devices: Sequence[Attached],
        band: Band,
        scan_error: float = 0.0,
        multiports: Sequence[PlacedMultiport] = (),
    ) -> None:
        self.grid, self.devices, self.band, self.scan_error = grid, devices, band, scan_error
        numbers = {point: k for k, point in enumerate(dict.fromkeys(d.point for d in devices))}
        self.curves = [Curve(point, grid.f0_hz, band, scan_error) for point in numbers]
        self.device_curves = self.curves[:]
        places = [(d.bus, d.bus, numbers[d.point], d.scale, d.angle_deg) for d in devices]
        self.scanned_grids = []
        for part in multiports:
            scanned = ScannedGrid(part, len(self.curves), grid.f0_hz, band, scan_error)
            for (row, column), curve in zip(scanned.bus_pairs, scanned.curves, strict=True):
                places.append((row, column, len(self.curves), 1.0, 0.0))
                self.curves.append(curve)
            self.scanned_grids.append(scanned)
        row_bus, column_bus, curve_of, scale, angle = map(np.array, zip(*places, strict=True))
        turns = np.exp(1j * np.radians(angle)[:, None, None] * np.array([[0, 2], [-2, 0]]))
        self.blocks = Blocks(row_bus, column_bus, curve_of, scale[:, None, None] * turns)
        self.scales = scale
        self._assemble()

    def _assemble(self) -> None:
        """Find the pattern, and the linear map from branch and curve values to its entries."""
        grid, blocks, count = self.grid, self.blocks, len(self.grid.branches)
        incidence = grid.incidence
        lengths = np.diff(incidence.indptr)
        # Every pair of ends of every branch, as places in the incidence matrix's own data.
        branch = np.repeat(np.arange(count), lengths**2)
        pair = np.arange(len(branch)) - (np.cumsum(lengths**2) - lengths**2)[branch]
        left, right = (incidence.indptr[branch] + k for k in np.divmod(pair, lengths[branch]))
        row, column = incidence.indices[left], incidence.indices[right]
        product = incidence.data[left].conj() * incidence.data[right]

        rank = _elimination_rank(
            np.r_[row, blocks.row_bus], np.r_[column, blocks.column_bus], grid.buses
        )
        self.unknowns = 2 * rank[:, None] + np.arange(2)
        """(buses, 2): the place of each bus's positive and negative sequence."""
        shape = blocks.weights.shape
        block_rows = np.broadcast_to(self.unknowns[blocks.row_bus][:, :, None], shape)
        block_columns = np.broadcast_to(self.unknowns[blocks.column_bus][:, None, :], shape)
        rows = np.r_[self.unknowns[row].T.ravel(), block_rows.ravel()]
        columns = np.r_[self.unknowns[column].T.ravel(), block_columns.ravel()]
        size = 2 * grid.buses
        filled, entry = np.unique(columns * size + rows, return_inverse=True)
        starts = np.searchsorted(filled, size * np.arange(size + 1))
        self.pattern = Pattern((filled % size).astype(np.int32), starts.astype(np.int32))
        sources = np.r_[branch, branch + count, 2 * count + 4 * blocks.curve.repeat(4)]
        sources[2 * len(branch) :] += np.tile(np.arange(4), len(blocks.curve))
        self._scatter = sparse.csr_array(
            (np.r_[product, product.conj(), blocks.weights.ravel()], (entry, sources)),
            shape=(len(filled), 2 * count + 4 * len(self.curves)),
        )

    def admittances(self, hz: Array) -> Array:
        """(frequencies, curves, 2, 2)."""
        return np.stack([curve.admittance(hz) for curve in self.curves], axis=1)

    def entries(self, hz: Array, admittances: Array | None = None) -> Array:
        """The matrix's entries at each frequency. A complex one is s / (2 pi j)."""
        y = self.admittances(hz) if admittances is None else admittances
        s = SHIFT + 1j * hz / self.grid.f0_hz
        branches = [self.grid.branch_admittances(s + turn) for turn in (1j, -1j)]
        values = np.hstack([*branches, y.reshape(len(hz), -1)])
        return np.ascontiguousarray((self._scatter @ values.T).T)

    def placed(self, admittances: Array) -> Array:
        """(frequencies, blocks, 2, 2): what each block adds to the matrix."""
        return admittances[:, self.blocks.curve] * self.blocks.weights

    @property
    def device_unknowns(self) -> Array:
        """The unknowns of the buses that hold a device or a port of a scanned grid."""
        return self.unknowns[np.unique(self.blocks.row_bus)].ravel()


def _elimination_rank(rows: Array, columns: Array, buses: int) -> Array:
    """Each bus's place in a minimum-degree order, which SciPy gives only with a factorisation."""
    links = sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(buses, buses))
    dominant = links + (len(rows) + 1) * sparse.eye_array(buses, format="csc")
    factors = splu(dominant, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return factors.perm_c.astype(int)
