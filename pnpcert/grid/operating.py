"""A network with each device at one operating point."""

from dataclasses import dataclass, replace

from pnpcert.core.bands import Band
from pnpcert.core.errors import PnpcertError
from pnpcert.core.matrices import rotated
from pnpcert.core.spectrum import Device, Spectrum, sampled, shared_band
from pnpcert.grid.branches import Grid
from pnpcert.grid.model import Network
from pnpcert.grid.nyquist import Attached


@dataclass(frozen=True)
class Operated:
    grid: Grid
    bus_names: list[str]
    attached: list[Attached]
    devices: list[Device]
    angles_deg: list[float]
    band_hz: Band


def operated(network: Network) -> Operated:
    devices, attached = [], []
    for each in network.placements:
        name, device, _ = network.types[each.type]
        if device is None or (each.point is None and len(device.points) > 1):
            raise PnpcertError(f'{name}: give its "scan", and name its "point"')
        devices.append(replace(device, points=[device.points[each.point or 0]]))
    band = network.band_hz or shared_band(devices)
    for each, device in zip(network.placements, devices, strict=True):
        point = sampled(device, band).points[0]
        y = each.scale * rotated(point.admittance, each.angle_deg)
        spectrum = Spectrum(point.frequency_hz, y, error=point.error)
        attached.append(Attached(each.bus, spectrum, each.name))
    angles = [each.angle_deg for each in network.placements]
    return Operated(network.grid, network.bus_names, attached, devices, angles, band)
