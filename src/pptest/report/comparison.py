"""Several fits, or their estimates, side by side as a paper's table."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pptest.checks import require_choice, require_count, require_probability
from pptest.data.inputs.names import as_list, unknown_name
from pptest.errors import InputError
from pptest.fits.base import BaseFit
from pptest.fits.sumstats import SumstatsEstimates
from pptest.fitting.columns import FEW_TARGETS
from pptest.inference.estimates import Estimates
from pptest.messages import confidence, quote
from pptest.questions.functional_estimates import FunctionalEstimates
from pptest.report.export import RULE_BEFORE
from pptest.results.layout import coefficient_name, number
from pptest.results.table import MISLEADING, relative_reach
from pptest.variants.instruments.estimates import EffectEstimates

BENEATH = ("auto", "stderr", "interval")


@dataclass(frozen=True, eq=False)
class _Column:
    estimates: Estimates
    table: pd.DataFrame
    status: pd.Series

    @property
    def named(self) -> Sequence[str]:
        """The rows that the user singled out: any quantities, and the targets or the controls if they are few."""
        if isinstance(self.estimates, FunctionalEstimates) or len(self.table) <= FEW_TARGETS:
            return list(self.table.index)
        design = self.estimates.model.design
        return [design.names[j] for j in design.controls] if len(design.controls) <= FEW_TARGETS else []

    def has_claim(self, name: str) -> bool:
        return name in self.table.index and not self.status[name]

    def estimate(self, name: str) -> str:
        if name not in self.table.index:
            return {None: "", "instrument": "instrument"}.get(self.status.get(name), "included")
        return number(self.table.at[name, "estimate"]) if self._is_bounded(name) else "–"

    def _is_bounded(self, name: str) -> bool:
        """Otherwise an estimate would mean nothing."""
        return self.has_claim(name) and bool(self.table.at[name, "is_bounded"])

    def stderr(self, name: str) -> str:
        return f"({number(self.table.at[name, 'stderr'])})" if self._is_bounded(name) else ""

    def interval(self, name: str) -> str:
        if not self.has_claim(name):
            return ""
        return f"[{', '.join(number(end).replace('inf', '∞') for end in self.table.loc[name, ['low', 'high']])}]"

    def error_misleads(self, name: str, alpha: float) -> bool:
        return self.has_claim(name) and not 1 / MISLEADING <= relative_reach(self.table.loc[name], alpha) <= MISLEADING


def _in_brief(estimates: Estimates) -> str:
    """Without the response, which has its own row."""
    if not isinstance(estimates, FunctionalEstimates):
        return coefficient_name(estimates.ratio_name)
    response = (estimates.outcomes or estimates.model).response_name
    what = re.split(f" (?:of|that) {re.escape(response)}(?: is |$)", estimates.what)[0]
    return what.replace(" the ", " ")


def _facts(estimates: Estimates, ratios: bool) -> dict[str, str]:
    """What a paper says of a model under its estimates. Empty text where a fact does not apply."""
    model = estimates.outcomes or estimates.model
    design, family = model.design, model.settings.family
    clusters = (codes.max() + 1 for codes in (design.shared_clusters, design.second_clusters) if codes is not None)
    n = estimates.statistics.statistics.n if isinstance(estimates, SumstatsEstimates) else design.n
    first_stage = estimates.effect.first_stage if isinstance(estimates, EffectEstimates) else None
    n_instruments = 0 if design.instruments is None else len(design.instruments)
    # Beside a product, a variable's own coefficient is its effect only where the other variable is 0.
    are_coefficients = first_stage is None and not isinstance(estimates, FunctionalEstimates)
    has_products = any(":" in name and len(term.variables) > 1 for name, term in design.terms.items())
    has_event = family.is_logistic and design.trials is None and estimates.outcomes is None
    return {
        "response": model.response_name,
        "event": model.event if has_event else "",
        "estimate": (ratios and estimates.ratio_name) or _in_brief(estimates),
        "averaged over": getattr(estimates, "among", None) or "",
        "family": family.name if family.quantile is None else f"quantile {family.quantile:g}",
        "n": f"{n:,}",
        "events": f"{int(model.y[:, 1].sum()):,}" if design.survival else "",
        "columns": f"{len(design.names) - n_instruments:,}",
        "interactions": "yes (main terms at 0)" if are_coefficients and has_products else "",
        "clusters": " and ".join(f"{count:,}" for count in clusters),
        "serial errors": "" if design.time is None else "yes",
        "absorbed effects": ", ".join(design.absorbed_names),
        "strata": "" if design.strata is None else f"{design.strata.max() + 1:,}",
        "weights": "" if design.weights is None else "yes",
        "instruments": "" if first_stage is None else f"{first_stage.n_instruments:,}",
        "first-stage F": "" if first_stage is None else number(first_stage.statistic),
        "assumes sparsity": "yes" if model.assumes_sparsity else "",
    }


def _column(name: object, given: object, alpha: float, ratios: bool) -> _Column:
    estimates = given.coefficients() if isinstance(given, BaseFit) else given
    if not isinstance(estimates, Estimates):
        raise InputError(f"compare takes fits and Estimates, but {quote(name)} is a {type(given).__name__}.")
    table = estimates.table(alpha)
    table["is_bounded"] = np.isfinite(table[["low", "high"]]).all(axis=1)
    if ratios and estimates.ratio_name is not None:
        with np.errstate(over="ignore"):
            table[["estimate", "low", "high"]] = np.exp(table[["estimate", "low", "high"]])
    elif ratios and estimates.quantities.neutral != 1:
        raise InputError(f"ratios= (--ratios) is for odds, hazard or rate ratios, and {quote(name)} has none.")
    return _Column(estimates, table, estimates.status)


def _in_common(columns: Sequence[_Column], wanted: Sequence[str]) -> list[_Column]:
    """A factor of two levels has one coefficient, treat[T.yes], whose effect is called treat. They share that row."""
    used = {*wanted, *(name for column in columns for name in column.table.index)}

    def renamed(column: _Column) -> _Column:
        design = (column.estimates.outcomes or column.estimates.model).design
        names = {design.names[own[0]]: name for name, own in design.factors.items() if len(own) == 1 and name in used}
        return _Column(column.estimates, column.table.rename(index=names), column.status.rename(index=names))

    return list(map(renamed, columns))


def _chosen(columns: Sequence[_Column], rows: Any, top: int) -> tuple[list[str], int]:
    """The rows to show, and how many were left out for their p-values."""
    pvalues = pd.concat([column.table["pvalue"] for column in columns]).groupby(level=0, sort=False).min()
    if rows is not None:
        for name in (chosen := list(map(str, as_list(rows)))):
            if name not in pvalues.index:
                raise unknown_name(name, pvalues.index, "a row of the comparison")
        return list(dict.fromkeys(chosen)), 0
    is_named = pvalues.index.isin([name for column in columns for name in column.named])
    ranks = pvalues.mask(is_named, -1.0).rank(method="first")
    is_shown = is_named | (ranks <= (top or len(ranks)))
    return list(pvalues.index[is_shown]), int((~is_shown).sum())


def _lines(columns: Sequence[_Column], name: str, beneath: str, alpha: float) -> Iterator[tuple[str, list[str]]]:
    """Each line's kind, and its cells."""
    yield "estimate", [column.estimate(name) for column in columns]
    if beneath != "interval":
        yield "stderr", [column.stderr(name) for column in columns]
    if beneath == "interval" or (beneath == "auto" and any(column.error_misleads(name, alpha) for column in columns)):
        yield "interval", [column.interval(name) for column in columns]


def compare(
    fits: Mapping[str, Any],
    *,
    rows: Any = None,
    beneath: str = "auto",
    ratios: bool = False,
    top: int = 20,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Fits or `Estimates` side by side: each estimate over its error, and then each model's facts. Cells are text.

    Args:
        fits: by the name of its column, each fit or `Estimates`.
        rows: the names of the rows to show, in order. By default they are chosen as `top` says.
        beneath: "stderr", in parentheses, or "interval", in brackets. "auto" gives the error, and also the interval
            in a row where that is much wider or narrower than the error suggests.
        ratios: give odds, hazard or rate ratios over their intervals, and not their logarithms.
        top: how many coefficients to show; 0 for all. A few targets or controls come first, and then those with the
            smallest p-values. Effects, curves and predictions are always shown whole.
        alpha: the intervals' level is 1 − α.

    Examples:
        >>> table = pp.compare({"few": pp.fit(X[:, :3], y), "all": fit}, rows=["x0", "x1"])
        >>> table.loc["columns"].tolist()
        ['3', '30']
        >>> pp.write_table(table, "table.tex")
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('compare takes a mapping from names to fits, such as {"plain": fit, "adjusted": other}.')
    require_choice("choice of beneath", beneath, BENEATH)
    require_count("top", top, 0)
    require_probability("alpha", alpha)
    if ratios and beneath == "stderr":
        raise InputError("A ratio's interval is not symmetric, so it stands in place of the error. Leave out beneath.")
    beneath = "interval" if ratios else beneath
    columns = [_column(name, given, alpha, ratios) for name, given in fits.items()]
    columns = _in_common(columns, [] if rows is None else list(map(str, as_list(rows))))
    names, n_left_out = _chosen(columns, rows, top)
    if not names:
        raise InputError("No column of these fits is a target, so there is nothing to compare.")
    lines = [(name, *line) for name in names for line in _lines(columns, name, beneath, alpha)]
    body = [(name if kind == "estimate" else "", cells) for name, kind, cells in lines if any(cells)]

    facts = [_facts(column.estimates, ratios) for column in columns]
    foot = [(fact, [one[fact] for one in facts]) for fact in facts[0] if any(one[fact] for one in facts)]
    if n_left_out:
        left_out = [(~column.table.index.isin(names)).sum() for column in columns]
        foot.append(("not shown (larger p-values)", [f"{count:,}" for count in left_out]))
    keys = {
        "stderr": ("in parentheses", "s.e."),
        "interval": ("in brackets", f"{confidence(alpha)} interval"),
    }
    for kind, (label, meaning) in keys.items():
        if any(used := list(map(any, zip(*(cells for _, one, cells in lines if one == kind), strict=True)))):
            foot.append((label, [meaning * has for has in used]))

    labels, cells = zip(*body, *foot, strict=True)
    table = pd.DataFrame(list(cells), list(labels), list(map(str, fits)))
    table.attrs[RULE_BEFORE] = foot[0][0]
    return table
