"""The default method's record in a saved fit."""

from typing import Any

from scipy import sparse

from pptest.estimators.plausible import Plausible
from pptest.methods.bootstrap import Multipliers, Resampled
from pptest.methods.collinear import Collinear
from pptest.methods.column_map import ColumnMap
from pptest.methods.debiased.classical_uncertainty import ClassicalUncertainty
from pptest.methods.debiased.record import Debiased
from pptest.methods.debiased.sparse_uncertainty import SparseUncertainty
from pptest.methods.debiased.uncertainty import Uncertainty
from pptest.methods.estimates import Estimates
from pptest.solvers.reduced import ReducedColumns
from pptest.storage import schema
from pptest.storage.schema import attributes, entries


def debiased_entries(debiased: Debiased, column_map: ColumnMap) -> dict[str, Any]:
    uncertainty, models, classical = debiased.uncertainty, None, None
    if isinstance(uncertainty, SparseUncertainty):
        models = {"draws": entries(schema.SPARSE_ROWS, uncertainty.plausible.draws), "mean": uncertainty.plausible.mean}
        models["counts"] = uncertainty.counts
    else:
        classical = entries(schema.CLASSICAL, uncertainty)
    return {
        "root": debiased.reduced.root,
        "columns": None if debiased.reduced.matrix is column_map.matrix else debiased.reduced.matrix,
        "correlation": uncertainty.dependence.parameters,
        "models": models,
        "classical": classical,
        "collinear": entries(schema.SPARSE_ROWS, debiased.collinear.relations),
        "estimates": entries(schema.ESTIMATES, debiased.estimates),
        "resampled": entries(schema.RESAMPLED, debiased.resampled),
        **entries(schema.UNCERTAINTY, uncertainty),
        **entries(schema.DEBIASED, debiased),
    }


def _sparse_rows(stored: dict[str, Any]) -> Any:
    rows = sparse.csr_array((stored["values"], stored["columns"], stored["ends"]), tuple(stored["shape"]))
    rows.check_format()
    return rows


def _uncertainty(stored: dict[str, Any], column_map: ColumnMap) -> Uncertainty:
    columns = column_map.matrix if stored["columns"] is None else stored["columns"]
    shared: dict[str, Any] = attributes(schema.UNCERTAINTY, stored) | {
        "reduced": ReducedColumns.of(columns, column_map.penalized, stored["root"], sums=column_map.level_sums),
        "dependence": column_map.dependence.with_parameters(stored["correlation"]),
        "column_rows": column_map.column_rows,
    }
    if (models := stored["models"]) is None:
        return ClassicalUncertainty(**shared, **attributes(schema.CLASSICAL, stored["classical"]))
    plausible = Plausible(_sparse_rows(models["draws"]), models["mean"])
    return SparseUncertainty(**shared, plausible=plausible, counts=bool(models["counts"]))


def stored_debiased(stored: dict[str, Any], column_map: ColumnMap, multipliers: Multipliers) -> Debiased:
    debiased = Debiased(
        uncertainty=_uncertainty(stored, column_map),
        collinear=Collinear(_sparse_rows(stored["collinear"])),
        estimates=Estimates(**attributes(schema.ESTIMATES, stored["estimates"])),
        resampled=Resampled(**attributes(schema.RESAMPLED, stored["resampled"])),
        multipliers=multipliers,
        **attributes(schema.DEBIASED, stored),
    )
    (n, width), count = column_map.matrix.shape, len(column_map.measured)
    shapes = [debiased.directions.shape, debiased.center.shape, debiased.uncertainty.response.shape]
    shapes += [part.shape for part in (debiased.measured, *debiased.estimates.parts())]
    if shapes != [(n, count), (width,), (n,), *[(count,)] * 7] or debiased.collinear.relations.shape[1] != width:
        raise ValueError("its arrays do not fit together")
    return debiased
