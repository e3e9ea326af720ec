"""Small power-flow cases, written in the formats that operators have."""

from pathlib import Path

import numpy as np


def bus(number, kind=1, p=0, q=0, g=0, b=0, kv=110):
    return [number, kind, p, q, g, b, 1, 1, 0, kv, 1, 1.1, 0.9]


def gen(number, p=0, pmax=100, v=1, status=1):
    return [number, p, 0, 99, -99, v, 100, status, pmax, 0]


def branch(start, end, r, x, b=0, tap=0, shift=0, status=1):
    return [start, end, r, x, b, 0, 0, 0, tap, shift, status, -360, 360]


def case_text(buses, gens, branches, base=100):
    tables = "".join(
        f"mpc.{name} = [\n" + "".join("\t".join(map(str, row)) + ";\n" for row in rows) + "];\n"
        for name, rows in (("bus", buses), ("gen", gens), ("branch", branches))
    )
    return f"function mpc = small\nmpc.version = '2';\nmpc.baseMVA = {base};\n{tables}"


def write_case(path, *tables, **base):
    Path(path).write_text(case_text(*tables, **base))
    return str(path)


def write_raw(path, buses, gens, branches, f0_hz=50):
    """The same tables as a PSS/E version 33 file, on 100 MVA."""
    owners = "1,1.0,0,1.0,0,1.0,0,1.0"
    sections = [
        [f"{b[0]:.0f},'B{b[0]:.0f}',{b[9]},{b[1]:.0f},1,1,1,{b[7]},{b[8]}" for b in buses],
        [f"{b[0]:.0f},'1',1,1,1,{b[2]},{b[3]},0,0,0,0,1,1" for b in buses if b[2] or b[3]],
        [f"{b[0]:.0f},'1',1,{b[4]},{b[5]}" for b in buses if b[4] or b[5]],
        [
            f"{g[0]:.0f},'{k}',{g[1]},{g[2]},{g[3]},{g[4]},{g[5]},0,{g[6]},0,1,0,0,1,{g[7]:.0f},100,"
            f"{g[8]},{g[9]},{owners},0,1.0"
            for k, g in enumerate(gens, 1)
        ],
        [
            f"{e[0]:.0f},{e[1]:.0f},'{k}',{e[2]},{e[3]},{e[4]},0,0,0,0,0,0,0,{e[10]:.0f},1,0,{owners}"
            for k, e in enumerate(branches, 1)
            if not e[8]
        ],
        [
            f"{e[0]:.0f},{e[1]:.0f},0,'{k}',1,1,1,0,0,2,'T{k}',{e[10]:.0f},{owners}\n{e[2]},{e[3]},100\n"
            f"{e[8]},0,{e[9]},0,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0\n1.0,0"
            for k, e in enumerate(branches, 1)
            if e[8]
        ],
        *[[]] * 13,
    ]
    body = "".join("".join(f"{row}\n" for row in rows) + "0 / END\n" for rows in sections)
    Path(path).write_text(f"0, 100.0, 33, 0, 0, {f0_hz} / small\n\n\n{body}Q\n")
    return str(path)


def pypower_ybus(base, buses, branches):
    """PYPOWER's makeYbus, with the buses in the order given."""
    from pypower.makeYbus import makeYbus

    buses, branches = np.array(buses, dtype=float), np.array(branches, dtype=float)
    row = {number: k for k, number in enumerate(buses[:, 0])}
    branches[:, :2] = np.vectorize(row.get)(branches[:, :2])
    buses[:, 0] = np.arange(len(buses))
    return makeYbus(base, buses, branches)[0]
