"""A case as the placement studies use it: series branches, and loads that they scale."""

from dataclasses import dataclass

import numpy as np

from pnpcert.core.errors import PnpcertError, located
from pnpcert.core.matrices import Array
from pnpcert.grid.approximations import Approximation, counted
from pnpcert.grid.branches import GROUND, Branch, Grid, series
from pnpcert.grid.cases.passive import Modelling, passive_branches
from pnpcert.grid.cases.reader import IEEE39, paper_tables, read_tables


@dataclass(frozen=True)
class Case:
    """A case, per unit on a chosen base."""

    names: list[str]
    lines: list[Branch]
    load: Array
    """The complex power that each bus takes at a voltage of one."""
    approximations: list[Approximation]

    def grid(self, f0_hz: float, load_scale: float = 0.0) -> Grid:
        loads = [
            series(k, GROUND, 1 / (load_scale * load.conjugate()), f"load at {name}", "load")
            for k, (name, load) in enumerate(zip(self.names, self.load, strict=True))
            if load_scale and load.real > 0
        ]
        return Grid(len(self.names), self.lines + loads, f0_hz)


def read_case(source: str, base_mva: float) -> Case:
    """A case file with its taps, or the paper's part of the 39-bus case, which has none."""
    tables = paper_tables() if source == IEEE39 else read_tables(source)
    passive = passive_branches(tables, Modelling(base_mva, load_scale=0.0, shunts=False))
    live, names = passive.place != GROUND, tables.buses.names
    load = np.zeros(len(passive.names), dtype=complex)
    np.add.at(load, passive.place[live], tables.buses.load[live] / base_mva)
    if source == IEEE39:
        return Case(passive.names, [b._replace(tap=1.0) for b in passive.branches], load, [])
    running = tables.generators.bus[tables.generators.in_service]
    approximations = [
        *counted(
            "generators left out",
            [f"generator at {names[bus]}" for bus in running],
            "The case's generators, the slack among them, give way to the devices placed.",
        ),
        *(each for each in passive.approximations if each.kind != "loads"),
        *counted(
            "loads left out",
            [f"load at {passive.names[k]}" for k in np.flatnonzero((load != 0) & (load.real <= 0))],
            "Loads that take no real power are left out.",
        ),
    ]
    case = Case(passive.names, passive.branches, load, approximations)
    with located(source):
        if case.grid(50.0).islands.max():
            raise PnpcertError("the case falls into several islands: give one connected network")
    return case
