"""Write a spectrum in a random combination of the forms in which people save scans."""

from itertools import product

import h5py
import numpy as np
import openpyxl
import scipy.io
import xlwt

from tests.support.devices import turned

TO_SEQUENCE = np.array([[1, 1j], [1, -1j]])
FREQUENCIES = [
    ("f_hz", 1), ("Frequency [Hz]", 1), ("freq", 1), ("Hz", 1), ("f (kHz)", 1e-3),
    ("Frequency (rad/s)", 2 * np.pi), ("omega", 2 * np.pi), ("w_rad_s", 2 * np.pi),
]  # fmt: skip
PARTS = {
    "re": ["{}_re", "Re({})", "real {}", "{} (real)", "{}.real", "Real part of {}"],
    "im": ["{}_im", "Im({})", "imag {}", "{} (imaginary)", "{}.imag", "Imag[{}]"],
    "mag": ["|{}|", "{} magnitude", "abs({})", "mag_{}", "Amplitude {}"],
    "db": ["|{}| [dB]", "{}_dB", "{} mag (dB)", "20log10|{}|"],
    "deg": ["Angle {} [°]", "{} phase (deg)", "arg({}) degrees", "{}_pha_deg"],
    "rad": ["{} phase [rad]", "angle_{}_rad", "Phase({}) (radians)"],
    "complex": ["{}"],
}
VALUES = {
    "re": np.real, "im": np.imag, "mag": np.abs, "db": lambda v: 20 * np.log10(np.abs(v)),
    "deg": lambda v: np.degrees(np.unwrap(np.angle(v))), "rad": np.angle, "complex": np.asarray,
}  # fmt: skip
FORMS = [("re", "im"), ("mag", "deg"), ("mag", "rad"), ("db", "deg"), ("db", "rad"), ("complex",)]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def disguised(hz, y, rng):
    """(frequencies, matrices, letter, axes, the options that undo it) in other conventions."""
    options, letter, axes = {}, "Y", "dq"
    if rng.random() < 0.3:
        options["frame_angle_deg"] = float(rng.integers(-180, 180))
        y = turned(y, options["frame_angle_deg"])
    if rng.random() < 0.3:
        options["q_axis"], y = "lagging", y * [[1, -1], [-1, 1]]
    if rng.random() < 0.3:
        options["current"], y = "out", -y
    negative = rng.random(len(hz)) < pick(rng, [0, 0.5])
    hz, y = np.where(negative, -hz, hz), np.where(negative[:, None, None], y.conj(), y)
    if rng.random() < 0.5:
        letter, y = "Z", np.linalg.inv(y)
    if rng.random() < 0.3:
        axes, y = "pn", TO_SEQUENCE @ y @ np.linalg.inv(TO_SEQUENCE)
    order = pick(rng, [np.arange(len(hz)), np.arange(len(hz))[::-1], rng.permutation(len(hz))])
    return hz[order], y[order], letter, axes, options


def named_columns(hz, y, letter, axes, rng):
    name, factor = pick(rng, FREQUENCIES)
    columns = [(name, hz * factor)]
    for i, j in product(range(2), repeat=2):
        a, b = axes[i], axes[j]
        spellings = [
            f"{letter}{a}{b}",
            f"{letter}_{a}{b}",
            f"{letter}_{a}_{b}",
            f"{letter}{axes}_{i + 1}{j + 1}",
        ]
        for part in pick(rng, FORMS):
            case = pick(rng, [str, str, str.lower, str.upper])
            columns.append(
                (
                    case(pick(rng, PARTS[part]).format(pick(rng, spellings))),
                    VALUES[part](y[:, i, j]),
                )
            )
    return [columns[k] for k in rng.permutation(len(columns))] if rng.random() < 0.3 else columns


def cell_text(value, digits, mark, style):
    if isinstance(value, str):
        return value
    if np.iscomplexobj(value):
        sign = "+-"[int(value.imag < 0)]
        return style.format(f"{value.real:{digits}}", sign, f"{abs(value.imag):{digits}}").replace(
            ".", mark
        )
    return f"{value:{digits}}".replace(".", mark)


def table_rows(columns, rng):
    names, values = zip(*columns, strict=True)
    rows = [list(row) for row in zip(*values, strict=True)]
    if rng.random() < 0.3:
        names, rows = [*names, "Remark"], [[*row, "ok"] for row in rows]
    if rng.random() < 0.3:
        rows.insert(rng.integers(len(rows)), pick(rng, [[], ["# checked again"]]))
    return [
        *pick(rng, [[], [["Scan of unit 7 (Prüfstand)"], []], [["# exported 2024-01-02"]]]),
        list(names),
        *rows,
    ]


def write_text(path, columns, rng):
    delimiter = pick(rng, [",", ";", "\t", "   "])
    mark = pick(rng, ".,") if delimiter != "," else "."
    digits, style = (
        pick(rng, [".12g", ".11e", ".11E"]),
        pick(rng, ["{}{}{}i", "({}{}{}j)", "{} {} {}i", "{}{}j{}"]),
    )
    trailing = pick(rng, ["", delimiter * 2])
    lines = [
        delimiter.join(cell_text(c, digits, mark, style) for c in row) + trailing
        for row in table_rows(columns, rng)
    ]
    text = "".join(line + end for end in [pick(rng, ["\n", "\r\n"])] for line in lines)
    path.write_bytes(
        text.encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850"]))
    )


def sheet_rows(columns, rng):
    return [
        [
            cell_text(c, ".12g", ".", "{}{}{}i") if isinstance(c, str | complex) else float(c)
            for c in row
        ]
        for row in table_rows(columns, rng)
    ]


def write_xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def write_xls(path, sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell)
    book.save(str(path))


def write_mat73(path, arrays):
    """As MATLAB does: a text header, axes reversed, and complex numbers as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            values = np.atleast_2d(values).T
            if np.iscomplexobj(values):
                values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.create_group("results/scan").update(arrays)


ARRAY_WRITERS = [
    ("mat", scipy.io.savemat),
    ("mat", lambda path, arrays: scipy.io.savemat(path, {"scan": arrays}, do_compression=True)),
    ("mat", write_mat73),
    ("npz", lambda path, arrays: np.savez(path, **arrays)),
    ("h5", write_hdf5),
]


def write_random(folder, hz, y, rng):
    """The path of a new file that holds the spectrum, and the options that it needs."""
    hz, y, letter, axes, options = disguised(hz, y, rng)
    kind = pick(rng, ["csv", "tsv", "txt", "xlsx", "xls", "arrays", "arrays"])
    if kind == "arrays":
        suffix, writer = pick(rng, ARRAY_WRITERS)
        vectors = {
            f"{letter}{axes[i]}{axes[j]}": y[:, i, j] for i, j in product(range(2), repeat=2)
        }
        layouts = [vectors, {letter + axes: y}, {letter + axes: y.transpose(1, 2, 0)}]
        layouts.append({f"{letter}{axes}_real": y.real, f"{letter}{axes}_imag": y.imag})
        frequency = pick(rng, [{"f": hz}, {"freq_hz": hz}, {"w": 2 * np.pi * hz}])
        writer(folder / f"scan.{suffix}", frequency | pick(rng, layouts))
        return folder / f"scan.{suffix}", options
    path, columns = folder / f"scan.{kind}", named_columns(hz, y, letter, axes, rng)
    if kind.startswith("xls"):
        {"xlsx": write_xlsx, "xls": write_xls}[kind](
            path, {"Scan": sheet_rows(columns, rng), "Empty": []}
        )
    else:
        write_text(path, columns, rng)
    return path, options
