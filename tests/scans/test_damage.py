import io
import struct
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

from pnpcert import PnpcertError, read_scan, write
from tests.support import forms
from tests.support.devices import THREE_SEGMENT, device, droop

POINT = droop(np.geomspace(1, 400, 40))
HZ, Y = POINT.frequency_hz, POINT.admittance
ROWS = [
    ["f", "Ydd", "Ydq", "Yqd", "Yqq"],
    *([f, *map(str, y.ravel())] for f, y in zip(HZ, Y, strict=True)),
]
WRITERS = {
    "native.h5": lambda path: write(device(POINT), path),
    "native.csv": lambda path: write(device(POINT), path),
    "book.xlsx": lambda path: forms.write_xlsx(path, {"a": ROWS}),
    "book.xls": lambda path: forms.write_xls(path, {"a": ROWS}),
    **{
        f"arrays{k}.{suffix}": lambda path, writer=writer: writer(path, {"f": HZ, "Y": Y})
        for k, (suffix, writer) in enumerate(forms.ARRAY_WRITERS)
    },
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_or_garbled_file_is_exit_2(run, tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    whole = path.read_bytes()
    assert run("inspect", name).code == 0
    for data in (
        b"",
        whole[:7],
        whole[:150],
        whole[: len(whole) // 2 + 3],
        np.random.default_rng(0).bytes(999),
    ):
        path.write_bytes(data)
        found = run("check", name, "--m", THREE_SEGMENT)
        assert (
            found.code == 2
            and found.err.startswith(f"Error: {name}: ")
            and found.err.count("\n") == 1
        )


@pytest.mark.parametrize("name", WRITERS)
def test_flipped_bytes_never_crash_a_reader(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    whole, rng, refused = path.read_bytes(), np.random.default_rng(1), 0
    for _ in range(60):
        data = np.frombuffer(whole, dtype=np.uint8).copy()
        data[rng.integers(min(len(data), rng.choice([400, 4000])), size=4)] = rng.integers(
            256, size=4
        )
        path.write_bytes(data.tobytes())
        try:
            read_scan(path)
        except PnpcertError:
            refused += 1
    assert refused


def native(path, **members):
    file = h5py.File(path, "w")
    file.attrs.update({"format": "pnpcert-scan", "version": 1, "f0_hz": 50.0, "unit": "pu"})
    file.update(members)
    return file


def refusal(path):
    with pytest.raises(PnpcertError) as caught:
        read_scan(path)
    return str(caught.value)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda f: f.attrs.update(version=2), "version 2"),
        (lambda f: f.attrs.update(unit="mS"), "unit"),
        (lambda f: f.attrs.update(f0_hz=-50), "above 0"),
        (lambda f: f.attrs.update(f0_hz=np.nan), "not a number"),
        (lambda f: f.pop("admittance"), "missing"),
        (lambda f: f.create_group("points"), "not both"),
        (lambda f: f.update(scan_error=np.ones(3)), "shape"),
        (lambda f: f["admittance"].write_direct(Y * np.nan), "NaN"),
    ],
)
def test_a_malformed_native_file(tmp_path, edit, cause):
    with native(tmp_path / "d.h5", frequency_hz=HZ, admittance=Y) as file:
        edit(file)
    assert cause in refusal(tmp_path / "d.h5")


@pytest.mark.parametrize("declared", ["pnpcert-scan", "other"])
@pytest.mark.parametrize(
    "way", ["external link", "soft link", "virtual", "external storage", "huge"]
)
def test_hdf5_reaches_nowhere_and_allocates_nothing(tmp_path, way, declared):
    other = str(tmp_path / "other.h5")
    native(other, admittance=Y).close()
    with native(tmp_path / "d.h5", frequency_hz=HZ) as file:
        file.attrs["format"] = declared
        if way == "virtual":
            layout = h5py.VirtualLayout(Y.shape, complex)
            layout[:] = h5py.VirtualSource(other, "admittance", Y.shape)
            file.create_virtual_dataset("admittance", layout)
        elif way == "external storage":
            file.create_dataset("admittance", data=Y, external=str(tmp_path / "raw.bin"))
        elif way == "huge":
            file.create_dataset("admittance", (10**11, 2, 2), complex, chunks=(8, 2, 2))
        else:
            file["out"] = h5py.ExternalLink(other, "/")
            link = (
                h5py.SoftLink("/out/admittance")
                if way == "soft link"
                else h5py.ExternalLink(other, "admittance")
            )
            file["admittance"] = link
    assert ("limit" if way == "huge" else "store the data itself") in refusal(tmp_path / "d.h5")


def test_too_many_operating_points(tmp_path):
    with native(tmp_path / "d.h5") as file:
        for k in range(1001):
            file.create_group(f"points/{k}")
    assert "1,001 operating points" in refusal(tmp_path / "d.h5")


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "d.npz", f=HZ, Y=np.array([{}], dtype=object))
    assert "pickled" in refusal(tmp_path / "d.npz")


def test_small_files_that_declare_huge_shapes(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": (10**11, 2, 2)}
    )
    with zipfile.ZipFile(tmp_path / "d.npz", "w") as archive:
        archive.writestr("Y.npy", header.getvalue())
    scipy.io.savemat(tmp_path / "d.mat", {"Y": Y})
    data = (tmp_path / "d.mat").read_bytes()
    (tmp_path / "d.mat").write_bytes(
        data.replace(struct.pack("<3i", 40, 2, 2), struct.pack("<3i", 2**30, 2, 2))
    )
    book = forms.openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "d.xlsx")
    assert all("limit" in refusal(tmp_path / f"d.{suffix}") for suffix in ("npz", "mat", "xlsx"))
