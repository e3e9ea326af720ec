"""A scan with several AC ports, in the reference conventions at each."""

from collections.abc import Sequence

import numpy as np

from pnpcert.core import as_text
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import Array
from pnpcert.scans import axis_order, conventions
from pnpcert.scans.clues import Clues, RawPoint


def in_reference(
    points: Sequence[RawPoint], clues: Clues
) -> tuple[Array, Array, tuple[str, ...], conventions.Unit]:
    """The frequencies, the admittance, the ports' names and the unit."""
    point, *others = points
    if others:
        raise PnpcertError(
            f"it holds {len(points)} operating points, and a multi-port has one: "
            "export each to a file of its own"
        )
    if point.hz is None or point.matrices is None:
        raise PnpcertError("a multi-port is read from samples, not from a model: export its scan")
    ports, order = _ports(point.axes, point.matrices.shape[-1], clues)
    unit, left, right = conventions.transformation(points, clues)
    y = conventions.admittances(point, order, clues)
    if (
        axis_order.frame(
            axis_order.parsed(clues.given("axis_order") or "") or (), point.frame, clues
        )
        != "dq"
    ):
        raise PnpcertError("a multi-port is read in the dq frame only: export it so")
    at_each_port = np.eye(len(ports))
    y = np.kron(at_each_port, left) @ y @ np.kron(at_each_port, right)
    return (*_folded(conventions.dq_frequencies(point.hz, False, clues), y, clues), ports, unit)


def _ports(
    axes: Sequence[str] | None, size: int, clues: Clues
) -> tuple[tuple[str, ...], list[int]]:
    """The ports' names, and the places of their d and q in the file's matrix."""
    if axes is None:
        if size % 2:
            raise PnpcertError(
                f"a {size}x{size} scan is not made of AC ports, which have a d and a q each: "
                "export the scan of the AC terminals alone"
            )
        first, second = axis_order.places(axis_order.of_device(None, 2, clues))
        if size > 2:
            clues.note("The file does not name its axes: each port's two were taken side by side.")
        order = [2 * port + k for port in range(size // 2) for k in (first, second)]
        return tuple(f"port {k + 1}" for k in range(size // 2)), order
    named = [(port, axis.lower()) for port, _, axis in (name.rpartition("_") for name in axes)]
    ports = list(dict.fromkeys(port for port, _ in named))
    wanted = [(port, axis) for port in ports for axis in "dq"]
    if sorted(named) != sorted(wanted):
        raise PnpcertError(
            f"its axes are {as_text.listed(axes, most=12)}, and a multi-port has one d and one q "
            "at each port, and no DC port: export the scan of the AC terminals alone"
        )
    return tuple(port or "port 1" for port in ports), [named.index(each) for each in wanted]


def _folded(hz: Array, y: Array, clues: Clues) -> tuple[Array, Array]:
    """Sort, fold negative frequencies, and take the mean of repeats."""
    if not np.isfinite(hz).all() or not np.isfinite(y).all():
        raise PnpcertError("a frequency or a value is NaN or infinite: correct or remove its row")
    y = np.where((hz < 0)[:, None, None], y.conj(), y)
    distinct, place, count = np.unique(np.abs(hz), return_inverse=True, return_counts=True)
    mean = np.zeros((len(distinct), *y.shape[1:]), dtype=complex)
    np.add.at(mean, place, y / count[place, None, None])
    if len(distinct) < len(hz):
        distance, size = (np.linalg.norm(a, axis=(1, 2)) for a in (y - mean[place], y))
        clues.note(
            f"{len(hz) - len(distinct)} of {len(hz)} samples repeat a frequency. Their mean was "
            f"taken, from which they differ by up to "
            f"{as_text.percent((distance / np.maximum(size, 1e-300)).max())}."
        )
    return distinct, mean
