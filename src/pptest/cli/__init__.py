"""The `pptest` command. Heavy libraries are imported inside the commands, so that `--help` is instant."""

import gc
import io
import os
import sys

from pptest.cli.commands import app

# Loading the libraries makes many lasting objects. At Python's usual pace, collecting takes a fifth of a short run.
OBJECTS_PER_COLLECTION = 200_000


def main() -> None:
    # The command only writes pictures to files, whatever back end a notebook has asked for.
    os.environ["MPLBACKEND"] = "agg"
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    try:
        app(prog_name="pptest")
    finally:
        gc.freeze()
