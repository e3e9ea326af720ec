"""What `synthesize` is asked for: checked, and completed from the scans or an old standard."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pnpcert.certification.verdict import require_nominal
from pnpcert.core import as_text
from pnpcert.core.bands import Band
from pnpcert.core.errors import PnpcertError
from pnpcert.core.files import PathLike
from pnpcert.core.matrices import Array
from pnpcert.core.reading import ReadOptions
from pnpcert.core.spectrum import Device, shared_band
from pnpcert.core.standard import Standard, scope_faults, strength_faults
from pnpcert.documents.standard_file import standard_bytes

if TYPE_CHECKING:
    from pnpcert.grid.model import Network
    from pnpcert.synthesis.inequalities import Request
    from pnpcert.synthesis.strongest import NetworkMargin

DEFAULT_RX = (0.02, 1.0)


def new_request(
    devices: Sequence[Device],
    options: ReadOptions | None,
    old: Standard | None,
    rx: Band | None,
    band_hz: Band | None,
    angle_spread_deg: float | None,
    min_scr: float | None,
) -> "Request":
    """The grids to cover: as asked, or else as in the old standard, or else the defaults."""
    from pnpcert.synthesis.inequalities import Request

    asked: dict[str, Any] = {
        "rx": None if rx is None else _pair(rx),
        "band_hz": None if band_hz is None else _pair(band_hz),
        "angle_spread_deg": None if angle_spread_deg is None else float(angle_spread_deg),
    }
    asked = {key: value for key, value in asked.items() if value is not None}
    if old is None:
        band = asked.get("band_hz") or shared_band(devices)
        request = replace(Request(_nominal(devices, options), DEFAULT_RX, band, 90.0), **asked)
    else:
        request = Request(old.f0_hz, old.rx, old.band_hz, old.angle_spread_deg, old.min_scr)
        if replace(request, **asked) != request:
            raise PnpcertError(
                "--extend keeps the standard's R/X range, band and angle spread: drop those "
                "options, or synthesize a new standard without it"
            )
    request = request if min_scr is None else replace(request, min_scr=float(min_scr))
    faults = scope_faults(request.f0_hz, request.rx, request.band_hz, request.angle_spread_deg)
    if faults := faults + strength_faults(request.min_scr, request.rx, request.angle_spread_deg):
        raise PnpcertError("; ".join(faults))
    if request.min_scr is not None:
        _require_per_unit(devices)
    return request


def require_one_way_to_segment(
    request: "Request", breaks_hz: Sequence[float] | None, fewest: bool, extending: bool
) -> None:
    if breaks_hz is not None and extending:
        raise PnpcertError("--extend keeps the standard's segments where it can: drop --breaks")
    if breaks_hz is not None and fewest:
        raise PnpcertError("--breaks fixes the segments: drop either it or --fewest-segments")
    if request.min_scr is not None and fewest:
        raise PnpcertError(
            "a strength is the least over its segment, so the fewest segments would certify few "
            "grids: drop --fewest-segments from a standard with --min-scr, or give --breaks"
        )


def with_network_types(
    devices: Sequence[Device], path: PathLike, options: ReadOptions | None
) -> tuple[list[Device], "Network", list[int]]:
    """The types with the network's others added, the network, and where each of its types is."""
    from pnpcert.grid.network_file import read_network

    network, devices, places = read_network(path, options), list(devices), []
    for kind in network.types:
        if kind.device is None:
            raise PnpcertError(
                f"{path}: {kind.name} is given by a certificate, which holds for one standard "
                'only: name its "scan" to make a new one'
            )
        same = (k for k, device in enumerate(devices) if _same_samples(device, kind.device))
        places.append(next(same, len(devices)))
        devices += [kind.device] if places[-1] == len(devices) else []
    return devices, network, places


def network_margin(
    network: "Network", places: Sequence[int], request: "Request", path: PathLike
) -> "NetworkMargin":
    """The network's margin on a segment, from the strengths of all the standard's types."""
    from pnpcert.grid.strength.objective import network_objective

    if request.min_scr is None:
        raise PnpcertError("--network needs --min-scr: give the most that a device may require")
    if abs(network.grid.f0_hz - request.f0_hz) > 1e-6 * request.f0_hz:
        raise PnpcertError(
            f"{path}: its nominal frequency is {network.grid.f0_hz:g} Hz, and the standard's is "
            f"{request.f0_hz:g} Hz: use a network and scans of one and the same grid"
        )
    objective = network_objective(network, request.rx)

    def margin(m: Array, lo_hz: float, hi_hz: float, strengths: Array) -> float:
        return objective(m, lo_hz, hi_hz, strengths[list(places)])

    return margin


def revised(old: Standard, new: Standard, revision: int | None) -> Standard:
    """An extension with its revision: the next one, if anything at all has changed."""
    last = old.revision or 1
    unchanged = standard_bytes(replace(new, revision=old.revision)) == standard_bytes(old)
    if revision is None:
        return replace(new, revision=old.revision if unchanged else last + 1)
    if revision < (last if unchanged else last + 1):
        raise PnpcertError(
            f"--revision {revision} does not follow the old standard's, which is {last}: give a "
            "higher one, or leave it out"
        )
    return replace(new, revision=revision)


def _same_samples(one: Device, other: Device) -> bool:
    return len(one.points) == len(other.points) and all(
        a.admittance.shape == b.admittance.shape
        and (a.frequency_hz == b.frequency_hz).all()
        and (a.admittance == b.admittance).all()
        for a, b in zip(one.points, other.points, strict=True)
    )


def _require_per_unit(devices: Sequence[Device]) -> None:
    remedies = {
        "S": "it is in siemens: pass --rating MVA and --voltage KV, or put each scan's own in "
        "its sidecar",
        None: "its unit is not stated: pass --unit pu, or --unit S with --rating and --voltage",
    }
    if faults := [
        f"{device.source}: a short-circuit ratio is per unit of the device's rating, and "
        f"{remedies[device.unit]}"
        for device in devices
        if device.unit != "pu"
    ]:
        raise PnpcertError("\n".join(faults))


def _pair(values: Band) -> Band:
    return float(values[0]), float("inf") if values[1] is None else float(values[1])


def _nominal(devices: Sequence[Device], options: ReadOptions | None) -> float:
    stated = [device.f0_hz or (options.f0_hz if options else None) or 0 for device in devices]
    if silent := [device.source for device, f0 in zip(devices, stated, strict=True) if not f0]:
        raise PnpcertError(
            f"{as_text.listed(silent, most=4)}: the nominal frequency is not stated: "
            "pass --f0 50 or --f0 60"
        )
    f0_hz = float(stated[0])
    for device in devices:
        require_nominal(device, f0_hz, f"{devices[0].source}'s")
    return f0_hz
