"""The `pptest` command. Heavy libraries are imported inside the commands, so that `--help` is instant."""

import io
import os
import sys

from pptest.cli.commands import app


def main() -> None:
    # The command only writes pictures to files, whatever back end a notebook has asked for.
    os.environ["MPLBACKEND"] = "agg"
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="pptest")
