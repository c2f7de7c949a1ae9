"""Which procedure tests which kind of null. The choice never looks at the response."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from pptest.methods.model import Model
from pptest.nulls import Null
from pptest.procedures.tests.algorithm_1 import adds_up, algorithm_1
from pptest.procedures.tests.evidence import Evidence

UNCONFIRMED = (
    "Algorithm 1 does not hold its level here; the page on the method says where it does. So the statistic is its own, "
    "but the p-value is the default method's, which is the larger."
)

Procedure = TypeVar("Procedure", bound=Callable[[Model, Any], Evidence])


@dataclass(frozen=True)
class _Entry:
    procedure: Callable[[Model, Any], Evidence]
    statistics: tuple[str, ...]
    when: Callable[[Any], bool] | None


_ENTRIES: dict[type, list[_Entry]] = defaultdict(list)


def tests(
    *kinds: type[Null], statistics: tuple[str, ...] = ("max",), when: Callable[[Any], bool] | None = None
) -> Callable[[Procedure], Procedure]:
    """Register a function of (model, null) for these kinds of null, or for those of them that `when` accepts."""

    def register(procedure: Procedure) -> Procedure:
        for kind in kinds:
            _ENTRIES[kind].append(_Entry(procedure, statistics, when))
        return procedure

    return register


def evidence_against(model: Model, null: Null, statistic: str = "max") -> Evidence:
    """Run the procedure that is registered for the null's nearest base class."""
    if model.paper is not None:
        evidence = algorithm_1(model.paper, null, statistic)
        if not (model.doubts_the_paper or adds_up(null)):
            return evidence
        default = model.remembered("default method", lambda: replace(model, paper=None, _answers={}))
        other = evidence_against(default, null, statistic)
        return (
            evidence
            if evidence.pvalue >= other.pvalue
            else replace(evidence, pvalue=other.pvalue, notes=(UNCONFIRMED,))
        )
    entries = (entry for kind in type(null).__mro__ for entry in _ENTRIES.get(kind, ()))
    chosen = next(e for e in entries if statistic in e.statistics and (e.when is None or e.when(null)))
    return chosen.procedure(model, null)
