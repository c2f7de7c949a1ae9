"""A formula's terms on new rows, from the state that formulaic kept of the fit's own."""

import warnings
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor, Term

from pptest.arrays import Floats
from pptest.data.design.recipe import Recipe
from pptest.data.formulas.factors import frame_of, is_harmless
from pptest.data.formulas.matrix import INTERCEPT
from pptest.data.formulas.terms import formula_errors
from pptest.data.formulas.text import marked, unmarked
from pptest.data.inputs.columns import read_columns
from pptest.data.inputs.names import label_text
from pptest.errors import InputError
from pptest.messages import RowNamer, quote, quote_few
from pptest.patterns import fold


def _require_repeatable(recipe: Recipe, code: str) -> None:
    ready_made = "add the columns of that term to the new rows, under the names that the fit gives them."
    # A saved fit may be a stranger's.
    if recipe.context is None and not is_harmless(code):
        raise InputError(
            f"A saved fit runs no code of yours, so it cannot compute {quote(unmarked(code))}. Instead, {ready_made}"
        )
    if code in recipe.row_bound:
        raise InputError(
            f"A row's value of {quote(unmarked(code))} depends on the other rows, so new rows would not be coded as "
            f"the fit's were. Fit with center() or scale(), which remember the fit's rows; or {ready_made}"
        )


def _variable(recipe: Recipe, column: pd.Series, name: str, name_row: RowNamer) -> pd.Categorical | np.ndarray:
    if (absent := column.isna().to_numpy()).any():
        raise InputError(f"{quote(name)} is missing in {name_row(int(absent.argmax()))}. Nothing is imputed here.")
    if (levels := recipe.variables[name]) is None:
        read = read_columns(column.to_frame(name), [name], name_row)
        if read.levels:
            raise InputError(f"The fit had numbers in {quote(name)}, but the new rows have labels.")
        values = read.values[:, 0]
        return values.astype(np.int64) if name in recipe.whole and (values % 1 == 0).all() else values
    spelt = {fold(level): level for level in levels}
    labels = [text if text in levels else spelt.get(fold(text), text) for text in map(label_text, column.tolist())]
    if unknown := sorted(set(labels) - set(levels)):
        raise InputError(f"The fit never saw {quote_few(unknown)} in {quote(name)}, only {quote_few(levels)}.")
    return pd.Categorical(labels, levels)


def _looking_up(recipe: Recipe, given: list[str]) -> Recipe:
    """A factor of one column that the user has computed is taken as it is."""
    names = set(given)
    ready = {text for term in recipe.terms for text, is_code in term if is_code and unmarked(text) in names}
    terms = [
        [(marked(unmarked(text)), False) if text in ready else (text, is_code) for text, is_code in term]
        for term in recipe.terms
    ]
    return replace(recipe, terms=terms, variables=recipe.variables | dict.fromkeys(map(unmarked, ready)))


def replayed(recipe: Recipe, frame: pd.DataFrame, name_row: RowNamer, given: list[str]) -> dict[str, Floats]:
    """The columns of the recipe's terms, by name. `frame` has all of its variables, and the columns `given`."""
    recipe = _looking_up(recipe, given)
    read = {name: _variable(recipe, frame[name], name, name_row) for name in recipe.variables}
    data = frame_of(read, len(frame))
    terms = [
        Term([Factor(text, eval_method="python" if is_code else "lookup") for text, is_code in term])
        for term in recipe.terms
    ]
    with formula_errors(unmarked(" + ".join(map(str, terms)))), warnings.catch_warnings(), np.errstate(all="ignore"):
        for code in (text for term in recipe.terms for text, is_code in term if is_code):
            _require_repeatable(recipe, code)
        spec = ModelSpec(
            formula=Formula([INTERCEPT] * recipe.intercept + terms, _ordering="none"),
            na_action="ignore",
            output="numpy",
            transform_state=deepcopy(recipe.states),
            encoder_state={
                text: (Factor.Kind.CATEGORICAL, {"categories": levels}) for text, levels in recipe.categories.items()
            },
        )
        # formulaic would code a level that it never saw as the first.
        warnings.simplefilter("error", DataMismatchWarning)
        matrix = spec.get_model_matrix(data, context=recipe.context or {})
    if lost := sorted(matrix.model_spec.transform_state.keys() - recipe.states.keys()):
        raise InputError(f"The fit did not keep what {quote(unmarked(lost[0]))} learnt from its rows. Fit it again.")
    return dict(zip(map(unmarked, matrix.model_spec.column_names), np.asarray(matrix, np.float64).T, strict=True))
