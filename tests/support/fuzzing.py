"""Damage valid files at random, and collect whatever a reader does but read or refuse them."""

import re
import time
import traceback
import warnings

import numpy as np

from pnpcert import PnpcertError, ReadOptions, read_scan
from pnpcert.core import files
from pnpcert.grid.cases.matlab import case_fields
from pnpcert.grid.cases.matpower import matpower_tables
from pnpcert.grid.cases.reader import read_tables
from pnpcert.scans.reader import read_multiport
from tests.support import forms, layouts
from tests.support.forms import pick

# CPU seconds after which a file of a few kilobytes counts as a hang.
PATIENCE = 5.0
TOKENS = [
    "", " ", "\n", "\r", "\t", ",", ";", '"', "'", "(", ")", "[", "]", "{", "}", "#", "!", "%", "=",
    ":", "-", ".", "...", "0", "-1", "1e999", "1e-999", "9" * 400, "nan", "inf", "j", "dB", "°",
    "²", "٣", "\x1b", "\x00", "f", "fp", "fn", "Ydd", "Y00", "Y99", "Zdcdc", "dc", "re", "point",
    "unit", "scan_error", "p_pu", "axes", "# f0_hz: 0", "# axis_order: q,d", "[Reference]",
    "[Number of Ports] 1", "%{", "/", "*", "(" * 3000, " " * 3000, "1," * 3000, "a_" * 3000,
]  # fmt: skip
OPTIONS = [
    {}, {}, {}, {"format": "ztool"}, {"format": "touchstone"}, {"format": "motulator"},
    {"format": "siad"}, {"columns": "f,ydd,ydq,yqd,yqq"}, {"axis_order": "d,q,0"},
    {"group": "f"}, {"frame": "sequence"}, {"frequencies": "log:1:2"}, {"dc": "current"},
]  # fmt: skip


def mutated(data, rng, towards_top=3):
    """A few edits: to single bytes of a binary file, and to words and lines of a text."""
    if b"\0" in data or data.startswith(b"PK"):
        edited = np.frombuffer(data, dtype=np.uint8).copy()
        edited[rng.integers(len(edited), size=3)] = rng.integers(256, size=3)
        return edited.tobytes()
    for _ in range(rng.integers(1, 4)):
        parts = re.findall(pick(rng, [rb"[\w.]+|[^\w.]", rb".*\n?"]), data) or [b""]
        at = int(len(parts) * rng.random() ** towards_top)  # the top holds the headings
        token, other = pick(rng, TOKENS).encode(), pick(rng, parts)
        parts[at] = pick(rng, [token, token, token + parts[at], other, parts[at] * 2, b""])
        data = b"".join(parts if rng.random() < 0.95 else parts[: at + 1])
    return data


def fault_of(read, path):
    """None if the reader returns or refuses in time; otherwise what it did."""
    started = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            read(path)
    except PnpcertError:
        pass
    except Exception:
        return traceback.format_exc(limit=-2)
    return "it hangs" if time.process_time() - started > PATIENCE else None


def _ztool(folder, hz, y, letter, rng):
    header = pick(rng, ["f\tA-1_d\tA-1_q", "f\tpp\tpn\tnp\tnn", "f\td, d\td, q\tq, d\tq, q"])
    return layouts.write_ztool(folder / "z.txt", header, hz, y), {}


def _ordinary(folder, hz, y, letter, rng):
    return forms.write_random(folder, hz, y, rng)


def scan_faults(folder, seeds, edits=8):
    """(seed, fault) for each damaged scan that ends in a traceback or a hang."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        writer = pick(rng, [*layouts.WRITERS, _ztool, _ordinary])
        path, options = writer(folder, *layouts.random_spectrum(rng), "Y", rng)
        whole = path.read_bytes()
        for _ in range(edits):
            path.write_bytes(mutated(whole, rng))
            given = ReadOptions(**options | pick(rng, OPTIONS))
            reader = pick(rng, [read_scan, read_scan, read_multiport])
            if fault := fault_of(lambda path: reader(path, given), path):  # noqa: B023
                yield seed, fault


CASE = b"""function mpc = small
%% a case with everything that the reader takes
mpc.version = '2';
mpc.baseMVA = 100;
%{
mpc.baseMVA = 1;
%}
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	1	90	30	0	19	1	1	-2	230	1	1.1	0.9;
	3	2	10	-5	1	0	1	1	0	115	1	1.1	0.9;
];
mpc.gen = [1, 50, 0, 300, -300, 1, 100, 1, 250, 10; 3, 50, 0, 300, -300, 1, 100, 1, 250, 10];
mpc.branch = [
	1	2	0.01	0.085	0.176	250	250	250	0	0	1	-360	360;
	2	3	0.002	0.06	0	250	250	250	0.98	3	1 ...
	-360	360;
	1	3	0.01	-0.02	0	250	250	250	0	0	0	-360	360;
];
mpc.bus_name = {'north'; 'south'; 'it''s east'};
mpc.branch(:, [3 4]) = mpc.branch(:, [3 4]) / (2^2 / mpc.baseMVA);
"""


def case_faults(folder, seeds):
    """(seed, fault) for each damaged MATPOWER case that ends in a traceback or a hang."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        (path := folder / "case.m").write_bytes(mutated(CASE, rng, towards_top=1))
        if fault := fault_of(read_case, path):
            yield seed, fault


def read_case(path):
    """The reader without its last resort, which calls any Python error a damaged file."""
    try:
        return matpower_tables(case_fields(files.decode(path.read_bytes())))
    except RecursionError:  # thousands of open brackets are a damaged file
        return read_tables(path)
