"""One self-contained HTML page about a fit and its results."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from html import escape
from os import PathLike
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pptest.errors import InputError
from pptest.fitted import Fit
from pptest.nulls import Null
from pptest.procedures.heading import heading
from pptest.procedures.table import table_notes
from pptest.procedures.verdict import projected_estimate
from pptest.report.methods import methods_paragraph, settings_rows
from pptest.results.diagnosis import Diagnosis
from pptest.results.interval import Interval
from pptest.results.markup import as_html, element, table
from pptest.results.table import table_passage
from pptest.results.test_result import TestResult
from pptest.writing import replacing, visible

TOP = 20
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white; max-width: 58rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
h3 { margin: 1.6rem 0 0.3rem; font-size: 1.05rem; }
p { margin: 0.3rem 0; }
img { max-width: 100%; margin-top: 0.6rem; }
.table { overflow-x: auto; }
table { border-collapse: collapse; margin: 0.5rem 0; font-size: 0.88rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.15rem 0.7rem; text-align: right; border-bottom: 1px solid #e4e4e4; white-space: nowrap; }
th:first-child, td:first-child, .settings th, .settings td { text-align: left; }
.settings td + td { white-space: normal; }
.note { color: #555; }
.warning { background: #fff4e0; border-left: 4px solid #d55e00; padding: 0.3rem 0.7rem; }
"""
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _picture(draw: Callable[[Any], Any], description: str, panels: int, height: float) -> str:
    figure, image = Figure((3.0 * panels + 4, height), layout="constrained"), io.BytesIO()
    draw(figure.subplots(1, panels))
    with warnings.catch_warnings():
        # The page's tables show any name that the plot's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(image, format="png", dpi=160, metadata={"Software": None})
    data, width = base64.b64encode(image.getvalue()).decode(), round(figure.get_figwidth() * 90)
    return f'<img alt="{description}" width="{width}" src="data:image/png;base64,{data}">'


def _body(fit: Fit, results: list[TestResult | Interval | Diagnosis], alpha: float) -> Iterator[str]:
    about, coefficients = heading(fit.model), fit.table(alpha)
    yield element("h1", f"pptest report on {fit.response_name}")
    yield as_html(replace(about, lines=()))
    if results:
        yield element("h2", "Results")
    for result in results:
        yield as_html(result)
        if isinstance(result, TestResult):
            height = max(1.3 + 0.18 * min(len(result.null.involved), 15), 2.4)
            yield _picture(result.plot, "The estimate, its projection and the test statistic", 2, height)
    yield element("h2", "Coefficients")
    yield as_html(table_passage(table_notes(fit.model), coefficients, TOP, alpha))
    height = 1.3 + 0.2 * min(len(coefficients), TOP)
    yield _picture(lambda ax: fit.plot(ax, top=TOP, alpha=alpha), "The leading coefficients", 1, height)
    if about.lines:
        yield element("h2", "Data")
        yield from (element("p", line) for line in about.lines)
    paragraph, references = methods_paragraph(fit)
    yield element("h2", "Methods") + element("p", paragraph)
    yield f"<ul>{''.join(element('li', reference) for reference in references)}</ul>"
    yield element("h2", "Settings") + f'<div class="settings">{table(settings_rows(fit))}</div>'


def _checked(result: Any, fit: Fit, alpha: float) -> TestResult | Interval | Diagnosis:
    if isinstance(result, str | Null):
        return fit.test(result, alpha=alpha)
    if not isinstance(result, TestResult | Interval | Diagnosis):
        raise InputError(f"A report holds hypotheses, tests, intervals and diagnoses, not {type(result).__name__}.")
    if isinstance(result, TestResult) and not (
        result.names == tuple(fit.names)
        and np.allclose(result.estimate, projected_estimate(fit.model, result.null)[: fit.p])
    ):
        raise InputError(f"The test of {result.null} was made on another fit than the one reported.")
    return result


def write_report(
    path: str | PathLike[str],
    fit: Fit,
    results: Any = (),
    *,
    alpha: float = 0.05,
) -> None:
    """Write verdicts, plots, the leading coefficients, warnings, methods and settings as one HTML file.

    `results` holds this fit's tests, intervals and diagnoses, or hypotheses to test at `alpha`.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"write_report takes a path and then a Fit, not {type(fit).__name__}.")
    listed = results if isinstance(results, Iterable) and not isinstance(results, str | Interval) else [results]
    page = "\n".join(
        [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>pptest report on {escape(visible(fit.response_name))}</title>",
            f"<style>{STYLE}</style></head><body>",
            *_body(fit, [_checked(result, fit, alpha) for result in listed], alpha),
            "</body></html>\n",
        ]
    )
    with replacing(path) as handle:
        handle.write(page.encode())
