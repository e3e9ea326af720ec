"""What the Touchstone specification allows is read, with the values that it means."""

import numpy as np
import pytest

from pnpcert import PnpcertError, read_scan
from tests.support.devices import droop

HZ = np.geomspace(1, 400, 9)
Y = droop(HZ, p=0.5, q=0.2).admittance
HEAD = "[Version] 2.1\n# Hz Y RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"
COUNT = "[Number of Frequencies] 9\n"
INFORMATION = (
    "[Begin Information]\n[Maker] Bench 2\n# 3 of 4\n1 2 3\n[Reference] 7 7\n[End Information]\n"
)


def numbers(matrices, per_line=9):
    table = np.c_[HZ, matrices.swapaxes(1, 2).reshape(-1, 4).view(float)].tolist()
    lines = [row[k : k + per_line] for row in table for k in range(0, 9, per_line)]
    return "".join(" ".join(map(repr, line)) + "\n" for line in lines)


def scattering(*ohms):
    y = Y * np.sqrt(np.outer(ohms, ohms))
    return (np.eye(2) - y) @ np.linalg.inv(np.eye(2) + y)


def read(folder, text):
    (folder / "a.ts").write_text(text, "utf-8")
    return read_scan(folder / "a.ts")


DATA = f"[Network Data]\n{numbers(Y)}"
UNEQUAL = numbers(scattering(0.5, 2))
S_HEAD = HEAD.replace(" Y ", " S ") + COUNT
FILES = {
    "information": f"{HEAD}{COUNT}{INFORMATION}{DATA}[End]\n",
    "information first": f"{INFORMATION}{HEAD}{COUNT}{DATA}[End]\n",
    "a reference changes no Y": f"{HEAD}{COUNT}[Reference] 50 75\n{DATA}[End]\n",
    "reference": f"{S_HEAD}[Reference] 0.5 2\n{INFORMATION}[Network Data]\n{UNEQUAL}[End]\n",
    "reference on lines": f"{S_HEAD}[Reference]\n0.5 ! d\n2 ! q\n[Network Data]\n{UNEQUAL}[End]",
    "resistances as options": f"# Hz S RI R 0.5 2\n{UNEQUAL}",
    "resistances first": f"# R 0.5 2.0 Hz S RI\n{UNEQUAL}",
    "equal resistances": f"# Hz Z RI R 2 2\n{numbers(np.linalg.inv(Y) / 2)}",
    "version 1 by name": f"[Version] 1.1\n# Hz Y RI R 2\n{numbers(2 * Y)}",
    "noise": f"{HEAD}{COUNT}[Number of Noise Frequencies] 1\n{DATA}[Noise Data]\n4 .7 .6 69 19\n",
    "values below": f"{HEAD.replace('] ', ']' + chr(10))}{COUNT}{DATA}[End]\n",
    "spelling": f"{HEAD.upper()}[number_of_frequencies]\u00a09\n\u200b{DATA}[END]\nBench 2\n",
    "broken pairs": f"{HEAD}{COUNT}[Network Data] {numbers(Y, 4)}[End]\n",
}


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_every_form_gives_the_same_admittance(tmp_path, text):
    (point,) = read(tmp_path, text).points
    assert point.frequency_hz == pytest.approx(HZ) and point.admittance == pytest.approx(Y)


def test_what_is_not_network_data_is_followed_or_named(tmp_path):
    scan = read(tmp_path, FILES["information"].replace("1 2 3", "[Nominal frequency] 60 Hz"))
    assert scan.f0_hz == 60 and "Bench 2" in scan.reading.notes[-1]
    assert "Its noise data was not read." in read(tmp_path, FILES["noise"]).reading.notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{HEAD}[Begin Information]\n{DATA}[End]\n", "never closed"),
        (f"# Hz S RI R 1 2 3\n{UNEQUAL}", "option line does not give one resistance for each"),
        (f"# Hz Y RI R 1 2\n{numbers(Y)}", "unequal resistances"),
        (f"{HEAD}[Two-Port Data Order] 12_21\n{DATA}", "second .Two-Port"),
        (f"{HEAD}[Number of Frequencies] 8\n{DATA}", "'8', and it holds 9"),
        (f"{HEAD}{COUNT}{DATA.replace('1.0 ', '', 1)}", "do not fit"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(PnpcertError, match=cause):
        read(tmp_path, text)
