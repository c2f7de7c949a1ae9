"""Runs a page's examples. `python -m tests.manual` rewrites the output and the figures that the pages show."""

import io
import re
import runpy
import shlex
import shutil
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path

import matplotlib
from matplotlib import pyplot
from typer.testing import CliRunner

import pptest as pp
from pptest.cli import app

ROOT = Path(__file__).parent.parent
# These make their own data.
SELF_CONTAINED = ("README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/tutorial-*.md")))
BLOCK = re.compile(r"^```(python|console|output)\n(.*?)^```", re.DOTALL | re.MULTILINE)
OUTPUT = re.compile(r"^```output\n(.*?)^```", re.DOTALL | re.MULTILINE)


def _run_line(line):
    program, *arguments = shlex.split(line.removeprefix("$ "))
    if program == "python":
        runpy.run_path(str(ROOT / arguments[0]), run_name="__main__")
        return
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert program == "pptest" and result.exit_code == 0, f"{line}\n{result.output}"
    print(result.stdout, end="")


def run_examples(text):
    """In the current folder. Returns the variables, and what was printed by the block before each `output` block."""
    matplotlib.use("agg")
    variables, outputs, printed = {"__name__": "example"}, [], io.StringIO()
    for language, code in BLOCK.findall(text):
        if language == "output":
            outputs.append(printed.getvalue())
            continue
        with redirect_stdout(printed := io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore", pp.PPTestWarning)
            if language == "python":
                exec(compile(code, "example", "exec"), variables)
            else:
                for line in code.splitlines():
                    _run_line(line)
    pyplot.close("all")
    return variables, outputs


def figures(text):
    return re.findall(r"!\[.*?\]\((?:docs/)?figures/(.*?)\)", text)


def rewrite(page):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        outputs = iter(run_examples(text)[1])
        for name in figures(text):
            shutil.copy(name, ROOT / "docs" / "figures")
    page.write_text(OUTPUT.sub(lambda _: f"```output\n{next(outputs)}```", text), encoding="utf-8")


if __name__ == "__main__":
    for name in SELF_CONTAINED:
        rewrite(ROOT / name)
