"""The `pptest` command. Heavy libraries are imported inside the commands, so that `--help` is instant."""

import io
import sys

from pptest.cli.commands import app


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="pptest")
