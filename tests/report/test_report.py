import csv
import io
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pptest as pp
from pptest import parallel
from tests.samples import regression

NAMES = ["<script>alert(1)</script>", "$\\frac{$ [bold]", "=1+1\x1b[31m", "@cost", "flat"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def fit():
    X, y = regression(100, 120)
    X[:, 4] = 1
    with pytest.warns(pp.DataWarning):
        return pp.fit(pd.DataFrame(X, columns=NAMES + [f"g{j}" for j in range(115)]), y)


def axes(count=1):
    return Figure(layout="constrained").subplots(1, count)


def test_a_verdict_is_in_plain_words(fit):
    rejected, kept = str(fit.test("sparsity <= 0")), str(fit.test("sparsity <= 3"))
    assert "Hypothesis: sparsity <= 0\n  Rejected at level 0.05" in rejected and "[bold]" in rejected
    assert "Not rejected" in kept and "not evidence" in kept and f"{fit.test('sparsity <= 3').pvalue:.3g}" in kept
    assert "\x1b" not in rejected + str(fit) and "\\x1b" in rejected
    assert "At least 3 of the coefficients" in str(fit.interval("sparsity"))


def test_names_stay_text_in_notebooks(fit):
    for subject in (fit, fit.test("sparsity <= 0")):
        page = Page(subject._repr_html_())
        assert "script" not in page.tags and NAMES[0] in page.text and "table" in page.tags


def test_the_report_is_whole_and_self_contained(fit, tmp_path):
    results = [fit.test("sparsity <= 0"), fit.interval("norm"), fit.diagnose(n_runs=5)]
    pp.write_report(tmp_path / "report.html", fit, results)
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 6
    for part in (NAMES[0], "Rejected", "interval for norm", "Error rate", "'flat'", "Zhu, Y.", pp.__version__, "seed"):
        assert part in page.text


def test_exported_names_are_not_formulas(fit, tmp_path):
    pp.write_table(fit.table(), tmp_path / "table.csv")
    rows = list(csv.reader(io.StringIO((tmp_path / "table.csv").read_text(encoding="utf-8"))))[1:]
    assert [row[0] for row in rows[:5]] == [*NAMES[:2], f"'{NAMES[2]}", "'@cost", "flat"]
    np.testing.assert_array_equal([float(row[1]) for row in rows], fit.coef)


@pytest.mark.parametrize("top", [5, 120])
def test_the_fit_plot_shows_the_leading_estimates(fit, top):
    ax = axes()
    assert fit.plot(ax, top=top) is ax
    ax.figure.savefig(io.BytesIO())
    expected = fit.table().sort_values("pvalue", kind="stable")["estimate"][:top]
    np.testing.assert_allclose(ax.collections[-1].get_offsets()[:, 0], expected)
    assert NAMES[1] in [label.get_text() for label in ax.get_yticklabels()]


def test_the_result_plot_shows_projection_and_statistic(fit):
    result, pair, single = fit.test("sparsity <= 1"), axes(2), axes()
    assert result.plot(pair) is pair and result.plot(single, kind="statistic") is single
    pair[0].figure.savefig(io.BytesIO())
    assert sorted(pair[0].lines[0].get_xdata())[-3:] == sorted(result.estimate[:3])
    assert np.count_nonzero(pair[0].lines[1].get_xdata()) == 1
    assert [line.get_xdata()[0] for line in single.lines] == [result.statistic, result.critical_value]


@pytest.mark.parametrize("quantity", ["sparsity", "betamin", "norm", "l1", "g0", "g0 - g1"])
def test_the_pvalue_curve_crosses_the_level(fit, quantity):
    pvalues = fit.plot_pvalue(quantity, axes()).lines[0].get_ydata()
    assert min(pvalues) < 0.05 < max(pvalues)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_shown_on_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(parallel, "QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    pp.fit(*regression(), progress=True)
    assert bool(re.search("Nodewise Lasso|Bootstrap", stream.getvalue())) == terminal


def test_mistaken_arguments_are_named(fit, tmp_path):
    path, other = tmp_path / "out", fit.refit(fit.y[::-1])
    for call, message in (
        (lambda: pp.write_report(fit, path), "a path and then a Fit"),
        (lambda: pp.write_report(path, fit, other.test("g0 == 0")), "another fit"),
        (lambda: pp.write_report(path, fit, [3]), "not int"),
        (lambda: pp.write_table(path, fit), "and then a path"),
        (lambda: pp.write_table(fit.table(), tmp_path / "out.pdf"), "cannot be written as"),
        (lambda: fit.plot(10), "Axes"),
    ):
        with pytest.raises(pp.InputError, match=message):
            call()
    assert not list(tmp_path.iterdir())
