"""Read any case file: tell its format, and hand it to that reader."""

from dataclasses import replace
from pathlib import Path

from pnpcert.core import files
from pnpcert.core.errors import damaged, located
from pnpcert.grid import findings
from pnpcert.grid.cases.matlab import case_fields
from pnpcert.grid.cases.matpower import mat_fields, matpower_tables
from pnpcert.grid.cases.tables import CaseTables

IEEE39 = "ieee39"
PAPER_BUSES = 29
"""The paper keeps buses 1 to 29 of the 39-bus case: the rest are generators' terminals."""
_POWSYBL_SUFFIXES = (".raw", ".rawx", ".zip", ".xml", ".xiidm", ".uct")
CASE_SUFFIXES = (".m", ".mat", *_POWSYBL_SUFFIXES)


def read_tables(source: files.PathLike) -> CaseTables:
    """The case in a file, or the built-in IEEE 39-bus case."""
    if source == IEEE39:
        from pypower.case39 import case39

        return matpower_tables(case39())
    path = Path(source)
    if path.suffix.lower() in _POWSYBL_SUFFIXES:
        from pnpcert.grid.cases.powsybl import powsybl_tables

        with located(path), damaged("PSS/E or CGMES case"):
            data = files.read_bytes(path)
            return replace(powsybl_tables(path), f0_hz=_raw_frequency(path, data))
    with located(path), damaged("MATPOWER case"):
        data = files.read_bytes(path)
        if path.suffix.lower() == ".mat" or data.startswith(b"MATLAB"):
            return matpower_tables(mat_fields(data))
        return matpower_tables(case_fields(files.decode(data)))


def _raw_frequency(path: Path, data: bytes) -> float | None:
    """The sixth value of a RAW file's first record, which pypowsybl does not pass on."""
    if path.suffix.lower() != ".raw":
        return None
    lines = (line for line in files.decode(data[:4000]).splitlines() if not line.startswith("@!"))
    values = next(lines, "").partition("/")[0].replace(",", " ").split()
    return (float(values[5]) or None) if len(values) > 5 else None


def paper_tables() -> CaseTables:
    """The part of the IEEE 39-bus case that the paper studies."""
    from pypower.case39 import case39

    case = case39()
    bus, branch = case["bus"], case["branch"]
    inside = (branch[:, :2] <= PAPER_BUSES).all(axis=1)
    tables = matpower_tables(
        {**case, "bus": bus[:PAPER_BUSES], "branch": branch[inside], "gen": []}
    )
    tables.approximations.extend(
        findings.PaperBuses.of([f"generator at {number:.0f}" for number in case["gen"][:, 0]])
    )
    return tables
