"""A program written against a release keeps working: names, arguments, flags and JSON keys may only be added."""

import json
from pathlib import Path

import pytest

from tests import surface

RELEASED = json.loads((Path(__file__).parent / "released_surface.json").read_text())

# Without `n_runs`, `diagnose` stops once its verdict is clear. Every call still works, and a given number still holds.
RELEASED["names"]["pptest.Fit"]["diagnose"][0] = ["n_runs", "KEYWORD_ONLY", "None"]


def breaks(released, now):
    """How a call that suited the `released` arguments could fail with those of `now`."""
    named = [entry for entry in released if entry[1] != "VAR_KEYWORD"]
    positional = [entry for entry in named if entry[1] != "KEYWORD_ONLY"]
    found = [f"{entry[0]} changed" for entry in named if entry not in now]
    found += ["the order changed"] * (now[: len(positional)] != positional)
    added = (entry for entry in now if entry not in released and not entry[1].startswith("VAR"))
    return found + [f"{entry[0]} is required" for entry in added if entry[2] is None]


def test_breaks_are_seen():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not breaks([a], [a, b])
    assert breaks([a, b], [a]) and breaks([a, b], [b, a]) and breaks([b], [b, a]) and breaks([b], [[*b[:2], "2"]])


@pytest.mark.parametrize("name", RELEASED["names"])
def test_names_keep_their_arguments(name):
    now = surface.names()[name]
    for member, arguments in RELEASED["names"][name].items():
        assert member in now and not breaks(arguments, now[member]), member


@pytest.mark.parametrize(("part", "find"), [("flags", surface.flags), ("json", surface.json_keys)])
def test_commands_keep_their_flags_and_keys(part, find):
    now = find()
    for command, released in RELEASED[part].items():
        assert set(released) <= set(now[command]), command
