"""The marginal table in words."""

import numpy as np
import pandas as pd

from pptest.nulls import quote
from pptest.results.passage import Passage, number, probability
from pptest.results.ratios import coefficient_name
from pptest.results.table import leading

ALONE = (
    "Each column is fitted alone with any controls, so it may follow the response only through other columns. The "
    "table asks which matter given all the others, and locate asks where the effects are."
)
BESIDE_PARENTS = "A formula's product or power is fitted beside the terms that it is built on, and must add to them."
WHOLE = "A spline or a polynomial is tested whole, so it has no one estimate."


def marginal_passage(table: pd.DataFrame, family: str, *, top: int, alpha: float) -> Passage:
    known = table[~np.isinf(table["stderr"])]
    shown, found = leading(known, top), int((known["pvalue_adjusted"] <= alpha).sum())
    rows = [
        (
            quote(row.Index),
            *(("–", "–") if np.isnan(row.stderr) else (number(row.estimate), number(row.stderr))),
            *map(probability, (row.pvalue, row.pvalue_adjusted)),
        )
        for row in shown.itertuples()
    ]
    has_terms = any(mark in name for name in shown.index for mark in ":(")
    untested = (
        f"Not tested: {len(table) - len(known):,} that are constant, rest on one row, or follow from the controls or "
        "their parents."
    )
    return Passage(
        f"Columns that follow the response, with an adjusted p-value of at most {alpha:g}: {found:,} of {len(known):,}",
        (untested,) * (len(known) < len(table)),
        f"The {len(shown)} with the smallest p-values:" if len(shown) < len(known) else "",
        (("name", coefficient_name(family), "s.e.", "p", "adjusted p"), *rows) if rows else (),
        (ALONE, *([BESIDE_PARENTS] if has_terms else []), *([WHOLE] if shown["estimate"].isna().any() else [])),
    )
