"""Every example in the manual runs, in order, in a folder that holds data.csv."""

import re
import shlex
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
import typer.main
from typer.testing import CliRunner

import pptest as pp
from pptest.cli import app
from tests.samples import regression

ROOT = Path(__file__).parent.parent
PAGES = {
    str(page.relative_to(ROOT)): page.read_text(encoding="utf-8")
    for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
}
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore::pptest.PPTestWarning")
@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if BLOCK.search(text)])
def test_examples_run(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    X, y = regression()
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv("data.csv", index=False)
    variables = {"__name__": "example"}
    for language, code in BLOCK.findall(PAGES[name]):
        if language == "python":
            exec(compile(code, name, "exec"), variables)
            continue
        for line in code.splitlines():
            result = CliRunner().invoke(app, shlex.split(line.removeprefix("$ pptest ")), catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.output}"
    if name.endswith("tutorial.md"):
        assert [result.reject for result in variables["results"]] == [True, False, True]
        assert variables["fit"].interval("sparsity").low == 1


def test_the_demo_keeps_the_true_hypothesis_and_rejects_the_false(capsys):
    exec((ROOT / "examples" / "demo.py").read_text(encoding="utf-8"), {})
    assert re.findall("Not rejected|Rejected", capsys.readouterr().out) == ["Not rejected", "Rejected"]


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[name]):
        target = (ROOT / name).parent / path if path else ROOT / name
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_references_are_complete():
    assert [name for name in pp.__all__ if not re.search(rf"[`.]{name}\b", PAGES["docs/api.md"])] == []
    for command in typer.main.get_command(app).commands.values():
        for parameter in command.params:
            flags = [flag for flag in parameter.opts + parameter.secondary_opts if flag.startswith("-")]
            assert not flags or any(f"`{flag}" in PAGES["docs/command.md"] for flag in flags), flags
