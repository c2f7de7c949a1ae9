"""From each earlier version of the saved format to the next.

A saved table stays as it was, with a warning, so the rules that made it are kept here. Every other question is answered
from a refit.
"""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from pptest.arrays import Floats, Indices
from pptest.dependence import Exchangeable
from pptest.fitting.columns import ColumnMap
from pptest.storage.archive import SPARSE_ROWS, entries
from pptest.uncertainty.confidence import ConfidenceCurves

EARLIER_RELEASE = "This fit was saved by an earlier release, whose p-values can be too small"
_REMEDY = "Its table keeps its own estimates. A new fit would correct them: fit.refit(fit.y), or fit the data again."
_OUTDATED_1 = f"{EARLIER_RELEASE} with confounders, clusters, factors or many effects. {_REMEDY}"
_OUTDATED_3 = f"{EARLIER_RELEASE} for rare columns, skewed responses, clusters and Cox models. {_REMEDY}"
_UNKNOWN_BASELINE = "(baseline)"
_FACTOR = re.compile(r"[\w.]+\(.*?\)(?=:|$)|[^:]+")
_VARIABLE = re.compile(r"`([^`]*)`|(?<![\w.])([^\W\d][\w.]*)(?![\w.]*(?:\(|\s*=(?!=)))")
_CALL = re.compile(r"[\w.]+\(.*\)")
_DOF_GRID = np.concatenate([np.arange(1.0, 12.0), 12.0 * 1.15 ** np.arange(70)])


def _estimates(old: dict[str, Any], column_map: ColumnMap) -> dict[str, Floats]:
    parts, directions, measured = old["uncertainty"], old["directions"], old["measured"]
    design, squares, known = column_map.design, directions**2, parts["known_dispersion"]
    # Clusters of one row each counted as clusters then.
    dependence = column_map.dependence if design.clusters is None else Exchangeable(design.n, design.clusters)
    rows = np.minimum(dependence.effective_units(squares), parts["column_rows"][measured])
    present, rows, draws = rows > 0, np.where(rows > 0, rows, 1.0), max(len(parts["gaps"]), 1)
    robust = dependence.sandwich(directions, parts["row_errors"])
    robust *= 1.0 if dependence.independent else dependence.n_units / (dependence.n_units - 1)
    trusted = known and dependence.independent
    floor = 1.0 if trusted or (known and len(parts["gaps"])) else np.minimum(10 / rows, 1.0)
    gaps = np.zeros((len(parts["gaps"]), len(parts["center"])))
    gaps[:, parts["support"]] = parts["gaps"]
    removed = parts["fit_gaps"] @ directions
    leftover = gaps[:, measured] - removed
    shared = 2 * np.maximum((leftover * (removed - removed.sum(axis=0) / draws)).sum(axis=0), 0.0) / draws
    variance = np.maximum(robust, parts["dispersion"] * squares.sum(axis=0) * floor) + (leftover**2).sum(axis=0) / draws
    variance = np.where(present, variance + shared, np.inf)
    dofs = np.clip(rows**2, 1.0, np.inf if trusted else max(dependence.dof(parts["dof"]), 1.0))
    value, kept = parts["center"][measured] + parts["residual"] @ directions, 1 - shared / variance
    kept -= np.minimum(old["size_variance"] / variance, kept / 2)
    return {
        "value": value,
        "stderr": np.sqrt(variance),
        "dof": _DOF_GRID[np.searchsorted(_DOF_GRID, dofs + 1e-6, side="right") - 1],
        "below": np.where(value < 0, old["stretch"], 0.0),
        "above": np.where(value >= 0, old["stretch"], 0.0),
        "at_zero": np.where(column_map.penalized[measured], np.sqrt(kept), 1.0),
    }


def _models(parts: dict[str, Any], column_map: ColumnMap) -> dict[str, Any]:
    draws = np.tile(parts["center"], (len(parts["gaps"]), 1))
    draws[:, parts["support"]] += parts["gaps"]
    draws[:, ~column_map.penalized] = 0.0
    return {"draws": entries(SPARSE_ROWS, sparse.csr_array(draws)), "mean": draws.mean(axis=0)}


def _from_version_1(content: dict[str, Any], column_map: ColumnMap) -> dict[str, Any]:
    """Version 1 held the parts of each error, and not the errors. They are worked out as that release did."""
    old, (n, width) = content["debiased"], column_map.matrix.shape
    parts = old["uncertainty"]
    debiased = {key: old[key] for key in ("root", "directions", "measured", "exact", "resampled")} | {
        "response": parts["residual"] + old["root"] * (column_map.matrix @ parts["center"]),
        "columns": None,
        "center": parts["center"],
        "dispersion": parts["dispersion"] if parts["known_dispersion"] else None,
        "correlation": column_map.dependence.estimated(parts["row_errors"]).parameters,
        "models": None if old["classical"] else _models(parts, column_map),
        "classical": {"scales": np.ones(n), "bends": np.zeros(n), "curvatures": None} if old["classical"] else None,
        "collinear": entries(SPARSE_ROWS, sparse.csr_array((0, width))),
        "estimates": _estimates(old, column_map),
    }
    return content | {
        "settings": content["settings"] | {"assume_sparse": None},
        "warnings": [*content["warnings"], _OUTDATED_1],
        "doubts": [_OUTDATED_1],
        "debiased": debiased,
        "zhu_bradic": content["zhu_bradic"] and content["zhu_bradic"] | {"measured": old["measured"]},
    }


@dataclass(frozen=True)
class EarlierEstimates(ConfidenceCurves):
    """`below` and `above` stretch the intervals on that side: u standard errors count as u / (1 + stretch × u).

    `at_zero` is the share of `stderr` that applies at zero. Between there and the estimate it is interpolated.
    """

    below: Floats
    above: Floats
    at_zero: Floats

    @classmethod
    def of(cls, value: Floats, stderr: Floats, dof: Floats, **rules: Floats) -> Self:
        return cls(*ConfidenceCurves.symmetric(value, stderr, dof).parts(), **rules)

    def _like(self, other: ConfidenceCurves) -> Self:
        zeros = np.zeros(len(other.value))
        return self.of(other.value, other.stderr, other.dof, below=zeros, above=zeros, at_zero=zeros + 1)

    def placed(self, places: Indices, values: Floats) -> Self:
        plain = self.symmetric(self.value, self.stderr, self.dof).placed(places, values)
        return self._like(plain).with_entries(places, self)

    def with_entries(self, places: Indices, others: ConfidenceCurves) -> Self:
        return super().with_entries(places, others if isinstance(others, EarlierEstimates) else self._like(others))

    def times(self, factor: Any) -> Self:
        scaled = super().times(factor)
        return scaled if factor > 0 else replace(scaled, below=self.above, above=self.below)

    @property
    def _distances_to_zero(self) -> Floats:
        return np.maximum(np.abs(self.value) / np.maximum(self.stderr, 1e-150), 1e-100)

    def reaches(self, score: float | Floats, most: float | Floats = np.inf) -> tuple[Floats, Floats]:
        quantiles = self.quantiles(score)
        with np.errstate(divide="ignore"):
            down = quantiles * self.stderr / np.maximum(1 - self.below * quantiles, 1 / most)
            up = quantiles * self.stderr / np.maximum(1 - self.above * quantiles, 1 / most)
        inward = np.maximum(1 / (1 + quantiles * (1 - self.at_zero) / self._distances_to_zero), self.at_zero)
        return down * np.where(self.value > 0, inward, 1.0), up * np.where(self.value < 0, inward, 1.0)

    def statistics_at(self, distances: float | Floats) -> Floats:
        share_of_the_way = np.clip(np.sign(self.value) * distances / self._distances_to_zero, 0.0, 1.0)
        stretch = np.where(np.greater(distances, 0), self.below, self.above)
        return distances / (1 + stretch * np.abs(distances)) / (1 - share_of_the_way * (1 - self.at_zero))


def _from_version_2(content: dict[str, Any]) -> dict[str, Any]:
    """Up to version 2 a standard error could depend on the value that is tested: see `EarlierEstimates`."""
    old = content["debiased"]
    classical = old["classical"]
    no_confounders = entries(SPARSE_ROWS, sparse.csr_array((0, len(old["center"]))))
    renamed = {
        "initial": old["center"],
        "posterior": old["models"] and old["models"] | {"confounders": no_confounders},
        "side_evidence": None,
        "curvatures": classical and classical["curvatures"],
        "classical": classical and {"scales": classical["scales"], "weight_slopes": classical["bends"]},
    }
    return content | {"outdated": True, "debiased": old | renamed}


def _from_version_3(content: dict[str, Any]) -> dict[str, Any]:
    """Up to version 3, p-values took no account of the skew of the noise."""
    old, estimates = content["debiased"], content["debiased"]["estimates"]
    has_curves = "distances" in estimates and not np.array_equal(estimates["distances"], estimates["statistics"])
    is_warned = any(text.startswith(EARLIER_RELEASE) for text in content["doubts"])
    added = [] if is_warned else [_OUTDATED_3]
    slopes = np.zeros(len(old["root"])) if old["classical"] is None else old["classical"]["weight_slopes"]
    return content | {
        "outdated": True,
        "warnings": [*content["warnings"], *added],
        "doubts": [*content["doubts"], *added],
        "debiased": old | {"has_curves": has_curves, "eta": None, "weight_slopes": slopes},
    }


def migrated(content: dict[str, Any], column_map: ColumnMap) -> dict[str, Any]:
    """A saved fit's entries, as the present version has them."""
    if content["version"] == 1:
        content = _from_version_1(content, column_map)
    if content["version"] <= 2:
        content = _from_version_2(content)
    if content["version"] <= 3:
        content = _from_version_3(content)
    return content


def with_later_entries(stored: dict[str, Any]) -> dict[str, Any]:
    """A saved design, with what the earliest files lack. Their factors show in the names of their columns."""
    names = stored["names"]
    factors = {
        name: members
        for name, members in stored["groups"].items()
        if ":" not in name and all(names[j].startswith(f"{name}[T.") and names[j].endswith("]") for j in members)
    }
    levels = {
        name: ([_UNKNOWN_BASELINE, *(names[j][len(f"{name}[T.") : -1] for j in members)], 0, False)
        for name, members in factors.items()
    }
    roles = dict.fromkeys(("weights", "trials", "second_clusters", "time", "absorbed", "strata", "entry"))
    roles |= dict.fromkeys(("endogenous", "instruments", "grades", "positions", "kinship"))
    later: dict[str, Any] = {"sets": [], "preparation": [], "event": None, "absorbed_names": [], "survival": False}
    later |= {
        "response_lags": [],
        "chromosomes": [],
        "kinship_from_columns": False,
        "curves": {},
        "sources": {},
        "terms": {} if "terms" in stored else _terms_by_name(stored),
    }
    return {"factors": factors, "levels": levels} | later | roles | stored


def _terms_by_name(stored: dict[str, Any]) -> dict[str, tuple[list[str], bool]]:
    """Files before version 4 do not list a formula's terms, but the names of their columns and groups show them."""
    if "recipe" in stored and stored["recipe"] is None and not stored["groups"]:
        return {}
    names = stored["names"]
    groups = {name: members for name, members in stored["groups"].items() if name not in stored.get("sets", ())}
    grouped = {j for members in groups.values() for j in members}
    columns = groups | {name: [j] for j, name in enumerate(names) if j not in grouped}
    terms = {}
    for name in sorted(columns, key=lambda name: (name.count(":"), "(" in name, columns[name])):
        factors = _FACTOR.findall(name)
        # Outside a formula, a name such as chr1:100 is no product.
        if not stored.get("recipe") and not columns.keys() >= set(factors):
            factors = [name]
        calls = [factor for factor in factors if _CALL.fullmatch(factor)]
        read = {ticked or plain for call in calls for ticked, plain in _VARIABLE.findall(call)} | {*factors} - {*calls}
        is_basis = any(f"{call}[2]" in names[j] for call in calls if not call.startswith("C(") for j in columns[name])
        terms[name] = sorted(read), is_basis
    return dict(sorted(terms.items(), key=lambda item: len(item[1][0])))
