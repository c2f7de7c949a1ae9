"""Terms that read other rows. They are computed before any row is dropped, so that neighbours stay neighbours."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.parser.types import Factor, Term

from pptest.data.columns import Variables
from pptest.data.formulas.terms import Model, column_term, factor_variables
from pptest.errors import InputError
from pptest.messages import quote

_READS_OTHER_ROWS = re.compile(r"\blag\(|\.(shift|diff|pct_change|rolling)\(")


def with_lags(model: Model, variables: Variables) -> tuple[Model, Variables, list[str]]:
    """The model with each such factor as a column of its own, the columns that it then reads, and the new names."""
    lagged = {
        factor.expr: factor
        for term in model.variables
        for factor in term.factors
        if factor.eval_method is Factor.EvalMethod.PYTHON and _READS_OTHER_ROWS.search(factor.expr)
    }
    if not lagged:
        return model, variables, []
    if clash := lagged.keys() & set(variables.names):
        raise InputError(f"{quote(clash.pop())} is both a column and a term of the formula. Rename the column.")
    added = [_evaluate(factor, model, variables) for factor in lagged.values()]
    names = [*variables.names, *lagged]

    def rewritten(term: Term) -> Term:
        return Term([column_term(f.expr).factors[0] if f.expr in lagged else f for f in term.factors])

    response, *terms = map(rewritten, (model.response, *model.terms))
    known = set(names)
    used = {term: factor_variables(term, known, str, model.context) for term in (response, *terms)}
    needed = {name for read in used.values() for name in read}
    kept = replace(
        variables,
        values=np.column_stack([variables.values, *added])[:, [name in needed for name in names]],
        names=[name for name in names if name in needed],
    )
    return replace(model, response=response, terms=terms, variables=used), kept, list(lagged)


def _evaluate(factor: Factor, model: Model, variables: Variables) -> np.ndarray:
    read = factor_variables(Term([factor]), set(variables.names), str, model.context)
    frame = pd.DataFrame({name: variables.values[:, variables.names.index(name)] for name in read})
    spec = ModelSpec(formula=Formula([Term([factor])]), na_action="ignore", output="numpy")
    with np.errstate(all="ignore"):
        values = np.asarray(spec.get_model_matrix(frame, context=model.context), dtype=np.float64)
    if values.shape != (len(frame), 1) or variables.levels.keys() & set(read):
        raise InputError(f"{quote(factor.expr)} must give one number a row. Add the lag to the data as a column.")
    return values[:, 0]
