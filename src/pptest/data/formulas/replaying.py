"""A formula's terms on new rows, from the state that formulaic kept of the fit's own."""

import ast
import re
import warnings
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from pptest.arrays import Floats
from pptest.data.design.recipe import Recipe
from pptest.data.formulas.matrix import INTERCEPT
from pptest.data.formulas.terms import formula_errors
from pptest.data.formulas.text import marked, unmarked
from pptest.data.inputs.columns import read_columns
from pptest.data.inputs.names import label_text
from pptest.errors import InputError
from pptest.messages import RowNamer, quote, quote_few
from pptest.patterns import fold

_ARITHMETIC = (ast.Expression, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Compare)
_OPERATORS = (ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop, ast.cmpop)
_NUMPY = {"where", "clip", "round", *(name for name, value in vars(np).items() if isinstance(value, np.ufunc))}
_CONTRASTS = {"treatment", "sum", "helmert", "diff", "poly", "SAS"}


def _is_harmless(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute):
        known = {"np": _NUMPY, "contr": _CONTRASTS}
        return isinstance(node.value, ast.Name) and node.attr in known.get(node.value.id, ())
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Attribute) or getattr(node.func, "id", None) in {*TRANSFORMS, "abs"}
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
        # A tower of whole numbers would never end.
        return any(isinstance(part, ast.Name) for part in ast.walk(node))
    return isinstance(node, _ARITHMETIC + _OPERATORS)


def _require_harmless(code: str) -> None:
    """A saved fit may be a stranger's, so it runs only arithmetic and formulaic's own transforms."""
    if not all(map(_is_harmless, ast.walk(ast.parse(re.sub(r"`[^`]*`", "column", code), mode="eval")))):
        raise InputError(
            f"A saved fit runs no code of yours, so it cannot compute {quote(unmarked(code))}. "
            "Add the columns of that term to the new rows, under the names that the fit gives them."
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
    terms = [[(text, is_code and text not in ready) for text, is_code in term] for term in recipe.terms]
    return replace(recipe, terms=terms, variables=recipe.variables | dict.fromkeys(map(unmarked, ready)))


def replayed(recipe: Recipe, frame: pd.DataFrame, name_row: RowNamer, given: list[str]) -> dict[str, Floats]:
    """The columns of the recipe's terms, by name. `frame` has all of its variables, and the columns `given`."""
    recipe = _looking_up(recipe, given)
    read = {name: _variable(recipe, frame[name], name, name_row) for name in recipe.variables}
    data = pd.DataFrame(read | {marked(name): values for name, values in read.items()}, range(len(frame)))
    terms = [
        Term([Factor(text, eval_method="python" if is_code else "lookup") for text, is_code in term])
        for term in recipe.terms
    ]
    with formula_errors(unmarked(" + ".join(map(str, terms)))), warnings.catch_warnings(), np.errstate(all="ignore"):
        for text, is_code in (factor for term in recipe.terms for factor in term if recipe.context is None):
            _require_harmless(text if is_code else "0")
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
    return dict(zip(map(unmarked, matrix.model_spec.column_names), np.asarray(matrix, np.float64).T, strict=True))
