"""One factor of a formula by itself: its columns, and whether its code can be run again on new rows."""

import ast
import re
import warnings
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from pptest.arrays import Floats
from pptest.data.formulas.text import aliased, marked, unmarked

_ARITHMETIC = (ast.Expression, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Compare)
_OPERATORS = (ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop, ast.cmpop)
_NUMPY = {"where", "clip", "round", *(name for name, value in vars(np).items() if isinstance(value, np.ufunc))}
_CONTRASTS = {"treatment", "sum", "helmert", "diff", "poly", "SAS"}


def frame_of(columns: Mapping[str, Any], n: int) -> pd.DataFrame:
    """Each column under all the names by which a parsed formula may ask for it."""
    spellings = {spelt: values for name, values in columns.items() for spelt in (name, marked(name), aliased(name))}
    return pd.DataFrame(spellings, range(n))


def own_columns(
    factor: Factor, frame: pd.DataFrame, context: Mapping[str, Any], **state: Any
) -> tuple[list[str], Floats]:
    """Their names and values. Every level of a categorical factor has one. `state` is that of an earlier evaluation."""
    spec = ModelSpec(formula=Formula([Term([factor])]), na_action="ignore", output="numpy", **deepcopy(state))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        matrix: Any = spec.get_model_matrix(frame, context=context)
    return list(map(unmarked, matrix.model_spec.column_names)), np.asarray(matrix, dtype=np.float64)


def _nodes(code: str) -> list[ast.AST]:
    return list(ast.walk(ast.parse(re.sub(r"`[^`]*`", "column", code), mode="eval")))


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


def is_harmless(code: str) -> bool:
    """Whether it is only arithmetic, NumPy's elementwise functions and formulaic's own transforms."""
    return all(map(_is_harmless, _nodes(code)))


def needs_its_rows(factor: Factor, frame: pd.DataFrame, context: Mapping[str, Any], spec: ModelSpec) -> bool:
    """Whether a row's value changes with the rows beside it, as in I(x - x.mean()), given the state in `spec`.

    Any function may do that, so it is tried: on the rows with the lowest values, and on those with the highest.
    """
    calls = [ast.dump(node) for node in _nodes(factor.expr) if isinstance(node, ast.Call)]
    # Of two equal calls in one factor, formulaic keeps the state of only one.
    if is_harmless(factor.expr) and len(set(calls)) == len(calls):
        return False
    state = {"transform_state": spec.transform_state, "encoder_state": spec.encoder_state}
    whole = own_columns(factor, frame, context, **state)[1]
    order, third = np.argsort(whole[:, -1], kind="stable"), len(frame) // 3
    for rows in (order[:third], order[: -third - 1 : -1]):
        try:
            part = own_columns(factor, frame.iloc[rows].reset_index(drop=True), context, **state)[1]
        except (FormulaicError, ValueError):
            return True
        if part.shape != whole[rows].shape or not (np.abs(part - whole[rows]) <= 1e-10 * np.abs(whole).max()).all():
            return True
    return False
