"""A scanned piece of network with several AC terminals."""

from dataclasses import dataclass
from typing import Literal

from pnpcert.core.matrices import Array
from pnpcert.core.reading import Reading
from pnpcert.core.spectrum import Settled


@dataclass(frozen=True, eq=False)
class Multiport:
    """The admittance among P ports: i = Y v, current in, and (d, q) with q leading at each.

    `frequency_hz` (N) is in the rotating frame, rising and not negative. `admittance` is
    (N, 2P, 2P), with the d and q of `ports[k]` in rows and columns 2k and 2k + 1. `unit` and
    `f0_hz` are None where nothing states them. `stable_alone` says who vouches that it settled with
    every port's voltage held.
    """

    frequency_hz: Array
    admittance: Array
    ports: tuple[str, ...]
    unit: Literal["pu", "S"] | None
    f0_hz: float | None
    reading: Reading
    stable_alone: Settled | None = None
