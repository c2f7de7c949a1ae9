"""The public surface of pptest as plain data. `python -m tests.surface` prints it, to be pinned at a release."""

import inspect
import json
import tempfile
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import typer.main
from typer.testing import CliRunner

from pptest.cli import app

MODULES = ("pptest", "pptest.data", "pptest.nulls")
# A Fit is made by functions, and what it holds is private.
PRIVATE = {"Fit": {"()", "groundwork", "tester", "model"}}


def _arguments(function):
    """Each argument's kind and default, in order."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        [
            entry.name,
            entry.kind.name,
            None if entry.default is entry.empty else repr(entry.default).partition(" at 0x")[0],
        ]
        for entry in parameters
        if entry.name != "self"
    ]


def _members(name, thing):
    if inspect.ismodule(thing):
        own = {key: value for key, value in vars(thing).items() if getattr(value, "__module__", "") == thing.__name__}
        return {key: _arguments(value) for key, value in own.items() if not key.startswith("_")}
    members = {"()": _arguments(thing)}
    if inspect.isclass(thing) and not issubclass(thing, Exception):
        for key in {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}:
            if not key.startswith("_"):
                value = getattr(thing, key, None)
                members[key] = _arguments(value) if inspect.isfunction(value) and key in dir(thing) else []
    return {key: value for key, value in members.items() if key not in PRIVATE.get(name, ())}


@cache
def names():
    return {
        f"{home}.{name}": _members(name, getattr(import_module(home), name))
        for home in MODULES
        for name in import_module(home).__all__
    }


def flags():
    return {
        name: sorted(flag for entry in command.params for flag in entry.opts + entry.secondary_opts if flag[0] == "-")
        for name, command in typer.main.get_command(app).commands.items()
    }


def _paths(value, prefix=""):
    if isinstance(value, dict):
        return {path for key, entry in value.items() for path in {prefix + key, *_paths(entry, f"{prefix}{key}.")}}
    return {path for entry in value for path in _paths(entry, prefix)} if isinstance(value, list) else set()


def json_keys():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((40, 50))).add_prefix("x")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        frame.assign(y=5 * frame["x0"] + rng.standard_normal(40)).to_csv(folder / "data.csv", index=False)
        asked = ["--null", "x0 == 0", "--quantity", "x0"]
        commands = {
            "test": asked[:2],
            "interval": asked[2:],
            "table": [],
            "diagnose": ["--runs", "2"],
            "fit": ["-o", str(folder / "fit")],
            "report": [*asked, "-o", str(folder / "report.html")],
        }
        printed = {
            command: CliRunner().invoke(app, [command, str(folder / "data.csv"), "-y", "y", "--json", *more]).stdout
            for command, more in commands.items()
        }
    return {command: sorted(_paths(json.loads(text))) for command, text in printed.items()}


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags(), "json": json_keys()}
    lines = (
        f'"{part}": {{\n' + ",\n".join(f' "{k}": {json.dumps(v, sort_keys=True)}' for k, v in found.items()) + "\n}"
        for part, found in parts.items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")
