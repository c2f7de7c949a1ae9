"""The command that puts saved fits side by side."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pptest.cli.analysis import write_output
from pptest.cli.effects import variable_named
from pptest.cli.options import TABLE_FILES, Alpha, output_option
from pptest.cli.program import errors_as_messages, plain_command
from pptest.errors import InputError
from pptest.messages import quote_few
from pptest.results.layout import Passage, as_text
from pptest.writing import require_suffix, require_writable

if TYPE_CHECKING:
    from pptest.fits.regression import Fit


def _effect(fit: "Fit", of: str, among: str | None) -> Any:
    """With instruments, the treatment's coefficient is the only effect that there is."""
    from pptest.fits.instrumented import InstrumentedFit

    name = variable_named(fit.design, of)
    if isinstance(fit, InstrumentedFit) and fit.endogenous in (
        name,
        *(fit.design.names[j] for j in fit.design.factors.get(name, ())),
    ):
        return fit.coefficients()
    return fit.effect(name, among=among)


def _column_names(files: list[str], names: list[str] | None) -> list[str]:
    from pptest.data.inputs.names import repeated

    if names and len(names) != len(files):
        raise InputError(f"Give --name once for each of the {len(files)} files, or not at all.")
    names = names or [Path(file).stem for file in files]
    if twice := repeated(names):
        raise InputError(f"Two columns would be called {quote_few(twice)}. Give each its own --name.")
    return names


@plain_command
def compare(
    files: Annotated[list[str], typer.Argument(metavar="FILE", help="Saved fits, from pptest fit.")],
    names: Annotated[list[str] | None, typer.Option("--name", help="Each one's heading, in order. Repeatable.")] = None,
    of: Annotated[
        str | None, typer.Option(metavar="NAME", help="Compare its average effects, not coefficients.")
    ] = None,
    among: Annotated[str | None, typer.Option(help="With --of: average over the treated or the untreated.")] = None,
    shown: Annotated[list[str] | None, typer.Option("--row", help="A row to show. Repeatable.")] = None,
    beneath: Annotated[str, typer.Option(help="stderr, interval, or auto: both where the error misleads.")] = "auto",
    ratios: Annotated[bool, typer.Option("--ratios", help="Odds, hazard or rate ratios, not logarithms.")] = False,
    top: Annotated[int, typer.Option(min=0, help="Coefficients to show, by p-value; 0 for all.")] = 20,
    alpha: Alpha = 0.05,
    output: Annotated[Path | None, output_option(f"Also write the table to this file: {TABLE_FILES}.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Put saved fits side by side, as a paper's table: pptest compare a.pptest b.pptest -o table.tex."""
    with errors_as_messages():
        from pptest.api import load
        from pptest.checks import require_choice
        from pptest.report import comparison
        from pptest.report.export import TABLE_FORMATS

        if among is not None:
            require_choice("choice of --among", among, ("treated", "untreated"))
            if of is None:
                raise InputError("--among needs --of, which names the treatment.")
        if output is not None:
            require_writable(output, files)
            require_suffix(output, TABLE_FORMATS, "A table")
        fits = dict(zip(_column_names(files, names), map(load, files), strict=True))
        compared = fits if of is None else {name: _effect(fit, of, among) for name, fit in fits.items()}
        table = comparison.compare(compared, rows=shown or None, beneath=beneath, ratios=ratios, top=top, alpha=alpha)
        write_output(table, output)
        rows = tuple(table.itertuples(name=None))
        warnings = tuple(f"{name}: {text}" for name, fit in fits.items() for text in fit.warnings)
        if as_json:
            cells = [{"name": name, "cells": cells} for name, *cells in rows]
            print(json.dumps({"fits": list(fits), "table": cells, "warnings": warnings}))
        else:
            print(as_text(Passage("The fits side by side", rows=(("", *fits), *rows), warnings=warnings)))
