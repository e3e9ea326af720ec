"""A program written against a release keeps working: the surface may grow, and never shrink."""

import json

import pytest

from tests.support import surface
from tests.support.devices import ROOT


def released(part):
    """Each name of one part of the surface, as each release had it."""
    return pytest.mark.parametrize(
        ("name", "released"),
        [
            pytest.param(name, then, id=f"{path.stem}-{name}")
            for path in sorted((ROOT / "tests" / "frozen").glob("surface_*.json"))
            for name, then in json.loads(path.read_text())[part].items()
        ],
    )


@released("commands")
def test_every_released_command_keeps_its_arguments_and_flags(name, released):
    today = surface.command_surface()[name]
    assert today["arguments"] == released["arguments"]
    for flag, was in released["flags"].items():
        now = today["flags"][flag]
        assert now["values"] == was["values"] and now["repeats"] >= was["repeats"], flag
        assert not now["choices"] or set(now["choices"]) >= set(was["choices"]) != set(), flag
    required = (today["flags"], released["flags"])
    now, was = ({flag for flag, each in flags.items() if each["required"]} for flags in required)
    # A required option may gain other spellings, but no option may become required.
    assert now & set(released["flags"]) <= was and bool(now) <= bool(was)


@released("python")
def test_every_released_name_keeps_its_parameters_and_attributes(name, released):
    today = surface.python_surface()[name]
    assert set(today["attributes"]) >= set(released["attributes"])
    positional = [each[0] for each in released["parameters"] if each[1] != "KEYWORD_ONLY"]
    now_positional = [each[0] for each in today["parameters"] if each[1] != "KEYWORD_ONLY"]
    assert now_positional[: len(positional)] == positional
    assert {each[0] for each in today["parameters"]} >= {e[0] for e in released["parameters"]}
    now, was = ({e[0] for e in side["parameters"] if e[2]} for side in (today, released))
    assert now <= was


@released("records")
def test_every_record_of_a_certificate_keeps_its_fields(name, released):
    assert set(surface.record_fields()[name]) >= set(released)
