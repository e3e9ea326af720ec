"""Arrays that hold several operating points: one for each row, or joined row by row."""

import numpy as np
import pytest

from pnpcert import PnpcertError, ReadOptions, read_scan
from tests.support.layouts import PLACES, cells, entry, write_mat5, write_mat73

HZ = np.geomspace(1, 400, 9)
P = np.array([0.0, 0.5, 1.0])
_rng = np.random.default_rng(0)
Y = _rng.standard_normal((3, 9, 2, 2)) + 1j * _rng.standard_normal((3, 9, 2, 2))
COMPLEX = {"": np.asarray}
CARTESIAN = {"_re": np.real, "_im": np.imag}
POLAR = {"_mag": np.abs, "_ang": lambda y: np.angle(y, deg=True)}
DECIBELS = {"_dB": lambda y: 20 * np.log10(np.abs(y)), "_phase_rad": np.angle}
ENTRIES = ",".join(entry("y", i, j) + part for i, j in PLACES for part in CARTESIAN)
FEATURES = np.c_[np.ones(27), np.repeat(P, 9), np.zeros(27), np.tile(HZ, 3)]
LABELS = Y.reshape(27, 4)


def sweeps(parts, y=Y, turn=np.asarray):
    return {
        entry("Y", i, j) + part: turn(of(y[..., i, j]))
        for i, j in PLACES
        for part, of in parts.items()
    }


@pytest.fixture(params=[write_mat5, write_mat73])
def saved(request, tmp_path):
    return lambda variables: request.param(tmp_path / "a.mat", variables) or tmp_path / "a.mat"


def assert_read(path, expected=Y, **options):
    scan = read_scan(path, ReadOptions(**options))
    assert len(scan.points) == len(expected)
    for point, y in zip(scan.points, expected, strict=True):
        assert point.frequency_hz == pytest.approx(HZ) and point.admittance == pytest.approx(y)
    return scan


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("parts", [COMPLEX, CARTESIAN, POLAR, DECIBELS])
def test_each_row_or_column_is_an_operating_point(saved, parts, turn):
    scan = assert_read(saved({"fp_vec": HZ, "Id_vec": 10 * P} | sweeps(parts, turn=turn)))
    assert [point.label for point in scan.points] == ["Id_vec=0", "Id_vec=5", "Id_vec=10"]


def test_frequencies_and_setpoints_may_be_grids_or_be_supplied(saved):
    f, p = np.meshgrid(HZ, P)
    assert_read(saved({"f": f, "P": p} | sweeps(COMPLEX)))
    assert_read(saved(sweeps(COMPLEX)), frequencies=tuple(HZ))
    scan = assert_read(saved({"s": {"w": 2 * np.pi * HZ, "p_pu": P} | sweeps(COMPLEX)}))
    assert [point.p_pu for point in scan.points] == P.tolist()


def test_two_swept_quantities_give_a_point_for_each_pair(saved):
    y = np.stack([Y, 2 * Y])
    assert_read(saved({"f": HZ} | sweeps(COMPLEX, y)), y.reshape(6, 9, 2, 2))


def test_as_many_points_as_frequencies_are_refused_with_a_remedy_that_works(saved):
    y = np.concatenate([Y, 2 * Y, 3 * Y])
    with pytest.raises(PnpcertError, match=r"along which axis.*frequencies in that shape"):
        read_scan(saved({"f": HZ} | sweeps(COMPLEX, y)))
    assert_read(saved({"f": np.tile(HZ, (9, 1))} | sweeps(COMPLEX, y)), y)


def test_frequencies_under_a_strange_name_are_refused_with_a_remedy_that_works(saved):
    path = saved({"tones": HZ} | sweeps(COMPLEX))
    with pytest.raises(PnpcertError, match="--columns=f=tones"):
        read_scan(path)
    assert_read(path, columns="f=tones")


def test_bare_phases_are_degrees_only_where_they_wrap_by_360(saved, run):
    path = saved({"f": HZ} | sweeps(POLAR))
    phase_unit = read_scan(path).reading.conventions["phase_unit"]
    assert (phase_unit.value, phase_unit.origin) == ("deg", "assumed")
    assert run("convert", path, "--f0", 50, "-o", "a.csv").code == 0
    assert_read("a.csv")
    path = saved({"f": HZ} | sweeps({"_mag": np.abs, "_ang": np.angle}))
    with pytest.raises(PnpcertError, match="--phase-unit rad"):
        read_scan(path)
    assert_read(path, phase_unit="rad")


@pytest.mark.parametrize(
    ("variables", "columns"),
    [
        ({"X": FEATURES, "Y_Y": LABELS.view(float)}, f"v_pu,p_pu,q_pu,f_hz,{ENTRIES}"),
        ({"set": {"X": FEATURES, "Y": LABELS.view(float)}}, f"v,p,q,f,{ENTRIES}"),
        ({"X": FEATURES.T, "Y": LABELS.view(float).T}, f"-,p_pu,-,f,{ENTRIES}"),
        ({"X": FEATURES, "Y": LABELS}, "v_pu,p_pu,q_pu,f,ydd,ydq,yqd,yqq"),
        ({"X": FEATURES[:, [3, 1]], "Y": LABELS}, "f,p_pu,ydd,ydq,yqd,yqq"),
    ],
)
def test_features_and_labels_are_joined_by_row_as_the_refusal_says(saved, variables, columns):
    path, width = saved(variables), len(columns.split(","))
    for given in (None, "f,ydd,ydq"):
        with pytest.raises(PnpcertError, match=f"give --columns {width} names"):
            read_scan(path, ReadOptions(columns=given))
    assert_read(path, columns=columns)


def test_naming_the_labels_alone_leads_to_the_features(saved):
    with pytest.raises(PnpcertError, match="give --columns 12 names"):
        read_scan(saved({"X": FEATURES, "Y": LABELS.view(float)}), ReadOptions(columns=ENTRIES))


@pytest.mark.parametrize("labels", [{"Y": Y.reshape(27, 2, 2)}, sweeps(COMPLEX, turn=np.ravel)])
def test_features_are_joined_to_named_entries(saved, labels):
    path = saved({"X": FEATURES} | labels)
    with pytest.raises(PnpcertError, match="give --columns 4 names"):
        read_scan(path)
    assert_read(path, columns="v_pu,p_pu,q_pu,f_hz")


def test_named_vectors_are_parted_as_a_table_is(saved):
    named = {"f": FEATURES[:, 3], "p_pu": FEATURES[:, 1]} | sweeps(COMPLEX, turn=np.ravel)
    assert [point.p_pu for point in assert_read(saved(named)).points] == P.tolist()


def test_rival_pairs_of_arrays_are_chosen_by_name(saved):
    path = saved(
        {"X_a": FEATURES, "Y_a": LABELS, "X_b": FEATURES[:18], "Y_b": 2 * LABELS[:18]},
    )
    columns = "v_pu,p_pu,q_pu,f,ydd,ydq,yqd,yqq"
    with pytest.raises(PnpcertError, match="--variable"):
        read_scan(path, ReadOptions(columns=columns))
    assert_read(path, 2 * Y[:2], columns=columns, variable="X_b,Y_b")


def test_each_named_condition_parts_the_rows_in_any_order(saved):
    features, order = FEATURES.copy(), np.random.default_rng(1).permutation(27)
    features[:, 3] *= 1 + features[:, 1] / 10  # no two points share a frequency
    path = saved({"X": features[order], "Y": LABELS[order]})
    scan = read_scan(path, ReadOptions(columns="v,p,q,f,ydd,ydq,yqd,yqq"))
    points = sorted(scan.points, key=lambda point: point.frequency_hz[0])
    assert np.array([point.admittance for point in points]) == pytest.approx(Y)


def test_features_are_offered_where_named_frequencies_repeat(saved):
    path = saved({"f": FEATURES[:, 3], "X": FEATURES[:, :3], "Y": LABELS})
    with pytest.raises(PnpcertError, match="give --columns 7 names"):
        read_scan(path)
    assert_read(path, columns="v_pu,p_pu,q_pu,ydd,ydq,yqd,yqq")


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"X": FEATURES + np.outer(np.arange(27), [0, 1, 0, 0])}, "only one frequency"),
        ({"Z": FEATURES}, "list the names in the arrays' order"),
        ({"X": FEATURES[1:]}, "equally many rows"),
    ],
)
def test_arrays_that_cannot_be_joined_are_refused(saved, variables, cause):
    path = saved(dict(sorted((variables | {"Y": LABELS.view(float)}).items())))
    with pytest.raises(PnpcertError, match=cause):
        read_scan(path, ReadOptions(columns=f"v_pu,p_pu,q_pu,f,{ENTRIES}"))


@pytest.mark.parametrize("parts", [COMPLEX, CARTESIAN])
def test_each_cell_is_an_operating_point(saved, parts):
    assert_read(saved({"f": HZ} | {n: cells(list(a)) for n, a in sweeps(parts).items()}))


def test_cells_may_have_frequencies_of_their_own(saved):
    arrays = {"f": np.tile(HZ, (3, 1))} | sweeps(COMPLEX)
    scan = read_scan(saved({n: cells([a[0], a[1, 2:]]) for n, a in arrays.items()}))
    assert scan.points[1].frequency_hz == pytest.approx(HZ[2:])
    assert scan.points[1].admittance == pytest.approx(Y[1, 2:])


def test_sweeps_that_lack_an_entry_or_their_names_are_refused_for_that(saved):
    arrays = sweeps(COMPLEX)
    with pytest.raises(PnpcertError, match="no column for the entry qq"):
        read_scan(saved({"f": HZ} | dict([*arrays.items()][:3])))
    path = saved({"f": HZ} | dict(zip("klmn", arrays.values(), strict=True)))
    with pytest.raises(PnpcertError, match="--columns ydd=k"):
        read_scan(path)
    assert_read(path, columns="ydd=k,ydq=l,yqd=m,yqq=n")


def test_no_two_points_get_one_name(saved):
    scan = assert_read(saved({"f": HZ, "Id": np.array([1.0, 1, 2])} | sweeps(COMPLEX)))
    assert len({point.label for point in scan.points}) == 3
    path = saved({"set": {"X": FEATURES, "Y": LABELS}})
    scan = assert_read(path, columns="-,p_pu,-,f,ydd,ydq,yqd,yqq")
    assert scan.labels == ["set p_pu=0", "set p_pu=0.5", "set p_pu=1"]


def test_a_plain_scan_is_read_before_sweeps_beside_it(saved):
    others = {f"{name}_all": values for name, values in sweeps(COMPLEX).items()}
    scan = assert_read(saved({"f": HZ, "Y": Y[1]} | others), Y[1:2])
    assert "Ydd_all" in scan.reading.notes[-1]
