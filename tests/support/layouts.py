"""A spectrum as other tools and other kinds of table write it.

Each writer takes a folder, frequencies, matrices on the axes (d, q) and their letter, Y or Z. It
returns the file and the options that the file needs.
"""

from itertools import product

import h5py
import numpy as np
import scipy.io

from tests.support import forms
from tests.support.devices import turned
from tests.support.forms import TO_SEQUENCE, pick

PLACES = list(product(range(2), repeat=2))
MIRROR = np.array([[1, -1], [-1, 1]])


def entry(letter, i, j):
    return f"{letter}{'dq'[i]}{'dq'[j]}"


def cell(value):
    if isinstance(value, str):
        return value
    return str(complex(value)) if np.iscomplexobj(value) else repr(float(value))


def write_rows(path, rows, delimiter=","):
    path.write_text("".join(delimiter.join(map(cell, row)) + "\n" for row in rows), "utf-8")
    return path


def write_columns(path, columns, delimiter=","):
    return write_rows(path, [list(columns), *zip(*columns.values(), strict=True)], delimiter)


def write_ztool(path, header, hz, values):
    table = np.c_[hz, values.reshape(len(hz), -1)]
    np.savetxt(path, table, delimiter="\t", header=header, comments="")
    return path


def admittance(y, letter):
    return y if letter == "Y" else np.linalg.inv(y)


def in_sequence(y):
    return TO_SEQUENCE @ y @ np.linalg.inv(TO_SEQUENCE)


def with_axis(y, rng, coupled):
    """(N, 3, 3) with a third axis last, which has no effect with its own input held at zero."""
    full = np.abs(y).mean() * (rng.standard_normal((len(y), 3, 3)) + 1j)
    if not coupled:
        full[:, 2, :2] = full[:, :2, 2] = 0
    full[:, :2, :2] = y
    return full


def cells(values, shape=None):
    array = np.empty(len(values), dtype=object)
    for k, value in enumerate(values):
        array[k] = value
    return array.reshape(shape or (1, -1))


def write_mat73(path, variables):
    """As MATLAB does: cells and the fields of struct arrays are references into /#refs#."""

    def store(group, name, value):
        if isinstance(value, dict):
            stored, kind = group.create_group(name), "struct"
            for key, each in value.items():
                store(stored, key, each)
        elif isinstance(value, list):
            stored, kind = group.create_group(name), "struct"
            for key in value[0]:
                stored[key] = references(cells([each[key] for each in value]))
        elif isinstance(value, str):
            codes = np.array([[ord(c)] for c in value], dtype="u2")
            stored, kind = group.create_dataset(name, data=codes), "char"
        elif np.asarray(value).dtype.hasobject:
            stored, kind = group.create_dataset(name, data=references(value)), "cell"
        else:
            data = np.atleast_2d(value).T
            if np.iscomplexobj(data):
                data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
            stored, kind = group.create_dataset(name, data=data), "double"
        stored.attrs["MATLAB_class"] = np.bytes_(kind)
        return stored

    def references(array):
        made = [store(pool, str(len(pool)), each).ref for each in array.ravel()]
        return np.array(made, dtype=h5py.ref_dtype).reshape(array.shape).T

    with h5py.File(path, "w", userblock_size=512) as file:
        pool = file.create_group("#refs#")
        for name, value in variables.items():
            store(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_mat5(path, variables):
    def converted(value):
        if not isinstance(value, list):
            return value
        return np.array([tuple(s.values()) for s in value], [(key, object) for key in value[0]])

    scipy.io.savemat(path, {name: converted(value) for name, value in variables.items()})


def matlab_system(kind, size, data, **properties):
    """An frd or ss object as MATLAB stores it. Each dict of `data` is one model of an array."""
    from matio.utils.matclass import MatlabOpaque

    def stored(values):
        return {name: as_matlab(value) for name, value in values.items()}

    delays = {"Input": np.zeros((size[1], 1)), "Output": np.zeros((size[0], 1))}
    delays |= {"IO": np.zeros(size)} if kind == "frd" else {"Internal": np.zeros((0, 1))}
    models = [
        MatlabOpaque(
            stored({"Ts": 0} | each | {"Delay": delays | each.get("Delay", {})}),
            f"ltipack.{kind}data",
        )
        for each in data
    ]
    # mat-io cannot write an array of objects inside an object, so a cell array stands in for it.
    array = cells(models) if data[1:] else models[0]
    return MatlabOpaque(
        stored({"Version_": 23, "IOSize_": size, "Data_": array} | properties), kind
    )


def as_matlab(value):
    """A value for mat-io to save: a dict is a struct, and a list a cell array."""
    if isinstance(value, dict):
        struct = np.empty((1, 1), [(name, object) for name in value])
        struct[0, 0] = tuple(map(as_matlab, value.values()))
        return struct
    if isinstance(value, list):
        return cells([as_matlab(each) for each in value])
    if isinstance(value, str):
        return np.array([value])
    return (
        np.atleast_2d(np.array(value, float)) if isinstance(value, int | float | tuple) else value
    )


def write_matlab_objects(path, variables, version="v7"):
    from matio import save_to_mat

    save_to_mat(str(path), {name: as_matlab(v) for name, v in variables.items()}, version=version)
    return path


def long_table(folder, hz, y, letter, rng):
    naming = pick(rng, ["entry", "numbers", "row and column", "signals"])
    output, source = ("I", "V") if letter == "Y" else ("V", "I")
    heads, label = {
        "entry": (["entry"], lambda i, j: [entry(letter, i, j)]),
        "numbers": (["Element"], lambda i, j: [f"{letter}{i + 1}{j + 1}"]),
        "row and column": (["col", "row"], lambda i, j: ["dq"[j], "dq"[i]]),
        "signals": (["Input", "Output"], lambda i, j: [source + "dq"[j], output + "dq"[i]]),
    }[naming]
    parts, values = pick(
        rng,
        [
            (["re", "im"], lambda v: [[v.real, v.imag]]),
            (["value"], lambda v: [[v]]),
            (["Magnitude", "Phase (deg)"], lambda v: [[abs(v), np.angle(v, deg=True)]]),
            (["part", "value"], lambda v: [["real", v.real], ["imag", v.imag]]),
        ],
    )
    rows = [
        [f, *label(i, j), *each]
        for f, matrix in zip(hz, y, strict=True)
        for i, j in PLACES
        for each in values(matrix[i, j])
    ]
    rows = [rows[k] for k in pick(rng, [range(len(rows)), rng.permutation(len(rows))])]
    quantity = {"quantity": {"Y": "admittance", "Z": "impedance"}[letter]}
    path = write_rows(folder / "long.csv", [["f", *heads, *parts], *rows], pick(rng, ",;\t"))
    return path, quantity if naming == "row and column" else {}


def entry_by_entry(folder, hz, y, letter, rng):
    """A sheet for each entry, or a titled table for each, one below the other."""
    tables, in_headings = {}, rng.random() < 0.3
    for k in rng.permutation(4):
        name, values = entry(letter, *PLACES[k]), y[:, *PLACES[k]]
        heads = [f"{name} {part}" if in_headings else part for part in ("Real", "Imag")]
        rows = np.c_[hz, values.real, values.imag][rng.permutation(len(hz))].tolist()
        tables[f"Sheet {k}" if in_headings else name] = [["Frequency [Hz]", *heads], *rows]
    if rng.random() < 0.4:
        rows = [row for name, table in tables.items() for row in [[name], *table, []]]
        return write_rows(folder / "entries.csv", rows), {}
    pick(rng, [forms.write_xlsx, forms.write_xls])(folder / "entries.xls", tables)
    return folder / "entries.xls", {}


def analyser(folder, hz, y, letter, rng):
    output, source = ("I", "V") if letter == "Y" else ("V", "I")
    name, parts = pick(
        rng,
        [
            ("{o}{a}/{s}{b}", {"{} Magnitude / dB": "db", "{} Phase / °": "deg"}),
            ("{o}({a})/{s}({b})", {"Re({})": "re", "Im({})": "im"}),
            ("Δ{o}_{a} / Δ{s}_{b}", {"{}": "complex"}),
            ("{s}{b} -> {o}{a}", {"|{}|": "mag", "{} [rad]": "rad"}),
            ("{x}[{i},{j}]", {"r {}": "re", "i {}": "im"}),
            ("{x}{a}{b}", {"{}: Trace 1: Magnitude": "mag", "{}: Trace 2: Phase (°)": "deg"}),
        ],
    )
    columns = {"Frequency / Hz": hz}
    for i, j in PLACES:
        named = name.format(o=output, s=source, a="dq"[i], b="dq"[j], x=letter, i=i + 1, j=j + 1)
        columns |= {form.format(named): forms.VALUES[v](y[:, i, j]) for form, v in parts.items()}
    return write_columns(folder / "analyser.csv", columns, ";"), {}


def ltspice(folder, hz, y, letter, rng):
    polar = rng.random() < 0.5

    def pair(v):
        if polar:
            return f"({20 * np.log10(abs(v)):.14e}dB,{np.angle(v, deg=True):.14e}°)"
        return f"{v.real:.14e},{v.imag:.14e}"

    columns = {entry(letter, i, j): [pair(v) for v in y[:, i, j]] for i, j in PLACES}
    path = write_columns(folder / "spice.txt", {"Freq.": hz} | columns, "\t")
    path.write_bytes(path.read_text("utf-8").encode(pick(rng, ["cp1252", "utf-8", "utf-16-le"])))
    return path, {}


def touchstone(folder, hz, y, letter, rng):
    unit, per_hertz = pick(rng, [("Hz", 1), ("KHZ", 1e-3), ("MHz", 1e-6), ("", 1e-9)])
    form, ohm, version = pick(rng, ["RI", "MA", "DB"]), pick(rng, [1, 50]), pick(rng, [1, 2])
    if rng.random() < 0.2:
        z = np.linalg.inv(admittance(y, letter))
        letter, y = "S", (z - ohm * np.eye(2)) @ np.linalg.inv(z + ohm * np.eye(2))
    elif version == 1:
        y = y * ohm if letter == "Y" else y / ohm
    order = "21_12" if version == 1 else pick(rng, ["12_21", "21_12"])
    values = (y.swapaxes(1, 2) if order == "21_12" else y).reshape(-1, 4)
    parts = {"RI": ("re", "im"), "MA": ("mag", "deg"), "DB": ("db", "deg")}[form]
    pairs = np.stack([forms.VALUES[part](values) for part in parts], axis=-1).reshape(-1, 8)
    words = rng.permutation([unit, letter, form, f"R {ohm}"])
    head = [["! A bench scan"], ["#", *words]]
    if version == 2:
        keywords = ["[Number of Ports] 2", f"[Two-Port Data Order] {order}", "[Network Data]"]
        head = [["[Version] 2.0"], *head, [f"[Number of Frequencies] {len(hz)}"], *zip(keywords)]
    rows = [*head, *np.c_[hz * per_hertz, pairs], *[["[End]"]] * (version == 2)]
    return write_rows(folder / pick(rng, [f"a.{letter.lower()}2p", "a.txt"]), rows, " "), {}


def other_axes(folder, hz, y, letter, rng):
    """A third axis, or q first with the voltage on it; labelled, or as a bare array."""
    axes, options = ["d", "q"], {}
    if extra := pick(rng, ["", "dc", "0"]):
        y, axes = with_axis(y, rng, coupled=extra == "dc"), [*axes, extra]
        options = {"dc": "voltage" if letter == "Y" else "current"} if extra == "dc" else {}
    order = rng.permutation(len(axes))
    axes, y = [axes[k] for k in order], y[:, order][:, :, order]
    if rng.random() < 0.5:
        names = [f"{letter}_{a}_{b}" for a, b in product(axes, repeat=2)]
        columns = dict(zip(names, y.reshape(len(y), -1).T, strict=True))
        return write_columns(folder / "axes.csv", {"f": hz} | columns), options
    np.savez(folder / "axes.npz", f=hz, **{letter: y})
    return folder / "axes.npz", options | {"axis_order": ",".join(axes), "frame_angle_deg": 0.0}


def stationary_frequencies(folder, hz, y, letter, rng):
    f0_hz = pick(rng, [50.0, 60.0, 16.7])
    mirror = pick(rng, [hz - f0_hz, f0_hz - hz, np.abs(hz - f0_hz)])
    frequencies, options = pick(
        rng,
        [
            ({"fp (Hz)": hz + f0_hz, "fn (Hz)": mirror}, {}),
            ({"f_n": mirror, "f_p": hz + f0_hz, "f_dq": hz}, {}),
            ({"f": hz + 50, "f-2f0": np.abs(hz - 50)}, {}),
            ({"f+ (Hz)": hz + 60, "f- (Hz)": hz - 60}, {}),
            ({"f_abc": hz + f0_hz}, {"f0_hz": f0_hz}),
            ({"f": hz + f0_hz}, {"f0_hz": f0_hz, "frequency_frame": "stationary"}),
        ],
    )
    columns = {f"{letter}{'pn'[i]}{'pn'[j]}": in_sequence(y)[:, i, j] for i, j in PLACES}
    return write_columns(folder / "sequence.csv", frequencies | columns), options


def matlab(folder, hz, y, letter, rng):
    vectors = {entry(letter, i, j): y[:, i, j] for i, j in PLACES}
    signals = [cells(["vd", "vq"]), cells(["id", "iq"])][:: 1 if letter == "Y" else -1]
    variables = pick(
        rng,
        [
            {"f": hz, letter: cells(list(y))},
            {"f": hz, letter: cells(list(vectors.values()), (2, 2))},
            {"scan": [{"f": f, letter: matrix} for f, matrix in zip(hz, y, strict=True)]},
            {"s": [{"f": f} | {n: v[k] for n, v in vectors.items()} for k, f in enumerate(hz)]},
            {"results": {"freq": hz, letter: {name[1:]: v for name, v in vectors.items()}}},
            {name: {"Frequency": hz, "ResponseData": v} for name, v in vectors.items()},
            {"s": [{"name": name, "f": hz, "data": v} for name, v in vectors.items()]},
            {"table": cells(["f", *vectors, *np.c_[hz, y.reshape(-1, 4)].ravel()], (-1, 5))},
            {
                "sys": {
                    "Frequency": 2 * np.pi * hz,
                    "FrequencyUnit": "rad/TimeUnit",
                    "TimeUnit": "seconds",
                    "ResponseData": y.transpose(1, 2, 0),
                    "InputName": signals[0],
                    "OutputName": signals[1],
                }
            },
        ],
    )
    pick(rng, [write_mat5, write_mat73])(folder / "scan.mat", variables)
    return folder / "scan.mat", {}


def on_its_side(folder, hz, y, letter, rng):
    rows = [["f", *hz], *([entry(letter, i, j), *y[:, i, j]] for i, j in PLACES)]
    return write_rows(
        folder / "side.csv", [["A title"], *(rows[k] for k in rng.permutation(5))]
    ), {}


def inline_frequencies(folder, hz, y, letter, rng):
    if rng.random() < 0.4:
        listed = [
            pick(rng, ["# frequencies [kHz]:", "f (kHz) ="]) + " " + ", ".join(map(cell, hz / 1e3))
        ]
        names = [entry(letter, i, j) for i, j in PLACES]
        return write_rows(
            folder / "listed.csv", [listed, names, *y.reshape(-1, 4)], pick(rng, ",;")
        ), {}
    np.savez(folder / "bare.npz", **{letter: y})
    listed = pick(rng, [",".join(map(cell, hz)), str(hz.tolist()), hz, hz.tolist()])
    return folder / "bare.npz", {"frequencies": listed}


WRITERS = [
    long_table, entry_by_entry, analyser, ltspice, touchstone, other_axes,
    stationary_frequencies, matlab, on_its_side, inline_frequencies,
]  # fmt: skip


def write_disguised(writer, folder, hz, y, rng):
    """A file in a writer's layout and in random conventions, and the options that undo them."""
    options = {}
    if rng.random() < 0.3:
        options["frame_angle_deg"] = float(rng.integers(-180, 180))
        y = turned(y, options["frame_angle_deg"])
    if rng.random() < 0.3:
        options["q_axis"], y = "lagging", y * MIRROR
    if rng.random() < 0.3:
        options["current"], y = "out", -y
    letter = pick(rng, "YZ")
    path, needed = writer(folder, hz, admittance(y, letter), letter, rng)
    return path, needed | options


def random_spectrum(rng):
    """Frequencies, and matrices of any size and with no symmetry that could hide a misreading."""
    hz = np.sort(rng.choice(np.geomspace(0.1, 5000, 400), rng.integers(6, 15), replace=False))
    y = rng.standard_normal((len(hz), 2, 2)) + 1j * rng.standard_normal((len(hz), 2, 2))
    return hz, y * 10.0 ** rng.integers(-3, 3)
