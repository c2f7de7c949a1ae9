"""The tests of every named set, as one table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pptest.results.passage import Passage, probability

if TYPE_CHECKING:
    from pptest.data import Design
    from pptest.results.test_result import TestResult


def set_rows(design: "Design", results: Sequence["TestResult"]) -> list[dict[str, Any]]:
    """A row for each of the design's sets, by adjusted p-value."""
    rows = [
        {"name": name, "size": len(design.groups[name]), "pvalue_adjusted": result.pvalue, "reject": result.reject}
        for name, result in zip(design.sets, results, strict=True)
    ]
    return sorted(rows, key=lambda row: row["pvalue_adjusted"])


def sets_passage(rows: list[dict[str, Any]], alpha: float, top: int) -> Passage:
    n_rejected = sum(row["reject"] for row in rows)
    shown = rows[: max(top, n_rejected)] if top else rows
    cells = [
        (row["name"], str(row["size"]), probability(row["pvalue_adjusted"]), "yes" if row["reject"] else "no")
        for row in shown
    ]
    return Passage(
        "Hypotheses: no column of the set has an effect, given all other columns",
        (
            f"Rejected for {n_rejected:,} of {len(rows):,} sets at level {alpha:g}, adjusted for testing them all.",
            "Not rejecting is not evidence that a set has no effect.",
        ),
        f"The first {len(shown):,} (--top 0 for all):" if len(shown) < len(rows) else "",
        (("set", "columns", "adjusted p", "rejected"), *cells),
    )
