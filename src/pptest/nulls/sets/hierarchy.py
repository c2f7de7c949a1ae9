"""An interaction is present only with its parents."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pptest.arrays import Floats, Indices
from pptest.errors import HypothesisError, SolverError
from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.checks import real
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.pieces import Halfspaces, Piece, Pieces, either, together
from pptest.nulls.core.selection import frozen, require_no_basis, select
from pptest.nulls.core.text import number, quote
from pptest.nulls.core.vectors import label
from pptest.nulls.core.wording import describe
from pptest.solvers.lp import minimise

NEEDS_MARGIN = (
    "A hierarchy needs the size from which a parent counts as present, as in "
    "hierarchy(child, parent1, parent2) >= 0.2 or Hierarchy(parents, at_least=0.2). "
    "No data can tell a parent that is zero from one that is arbitrarily small."
)


class Hierarchy(CoordinateNull):
    """A child is zero unless each of its parents is at least `at_least` in size.

    `parents` maps each child to its parents, as in {"a:b": ["a", "b"]}.

    Args:
        parents: a mapping from each child to its parents.
        at_least: it is required, since no data can tell a parent that is zero from one that is tiny.

    Examples:
        >>> fit.test(pp.Hierarchy({"x2": ["x0", "x9"]}, at_least=0.5)).reject
        True
    """

    def __init__(self, parents: Any, at_least: float | None = None) -> None:
        pairs = list(parents.items()) if isinstance(parents, Mapping) else parents
        if not (isinstance(pairs, list) and pairs and all(isinstance(p, tuple) and len(p) == 2 for p in pairs)):
            raise HypothesisError('`parents` maps each child to its parents, as in {"a:b": ["a", "b"]}.')
        if at_least is None or real(at_least, "at_least") <= 0:
            raise HypothesisError(NEEDS_MARGIN)
        self.at_least = float(at_least)
        self.families = [(frozen(label(child)), frozen(() if above is None else above)) for child, above in pairs]

    def resolve(self, columns: Columns) -> Indices:
        parents: dict[int, set[int]] = {}
        for children, above in self.families:
            require_no_basis((children, above), columns)
            for child in select(children, columns).tolist():
                parents.setdefault(child, set()).update(select(above, columns).tolist())
        # A parent that is present is not zero, so its own parents are needed too.
        links = []
        for child, direct in parents.items():
            ancestors, fresh = set(direct), direct
            while fresh := {j for parent in fresh for j in parents.get(parent, ())} - ancestors:
                ancestors |= fresh
            if child in ancestors:
                raise HypothesisError(f"{quote(columns.names[child])} cannot be its own parent or ancestor.")
            links += [(child, ancestor) for ancestor in sorted(ancestors)]
        coordinates, slots = np.unique(np.ravel(links), return_inverse=True)
        self._children, self._ancestors = slots.reshape(-1, 2).T
        return coordinates

    def _costs(self, v: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The cost of making each coefficient zero, and of making it present."""
        return np.abs(v) / scale, np.maximum(self.at_least - np.abs(v), 0.0) / scale

    def gap(self, v: Floats, scale: Floats) -> float:
        dropping, raising = self._costs(v, scale)
        return float(np.max(np.minimum(dropping[self._children], raising[self._ancestors])))

    def nearest(self, v: Floats, scale: Floats) -> Floats:
        """Each broken link drops its child or raises its ancestor: a bipartite cover, so an exact LP."""
        from scipy import sparse

        broken = (v[self._children] != 0) & (np.abs(v[self._ancestors]) < self.at_least)
        if not broken.any():
            return v
        children, ancestors = self._children[broken], self._ancestors[broken]
        costs = np.concatenate(self._costs(v, scale)) / (self.gap(v, scale) or 1.0)
        # No best cover pays more than 1 a link. The floor keeps free coordinates from moving idly.
        costs = np.clip(costs, 1e-8, 2.0 * children.size)
        ends = np.column_stack([children, v.size + ancestors]).ravel()
        links = sparse.csr_array(
            (np.ones(ends.size), ends, np.arange(0, ends.size + 1, 2)), shape=(children.size, costs.size)
        )
        rows = (np.ones(children.size), np.full(children.size, np.inf))
        optimum = minimise(costs, links, rows, (np.zeros(costs.size), np.ones(costs.size)))
        if optimum is None:
            raise SolverError("The linear program for the projection on a hierarchy failed.")
        dropped, raised = (optimum.x >= 0.5).reshape(2, -1)
        member = np.where(dropped, 0.0, v)
        needed = np.zeros(v.size, dtype=bool)
        needed[self._ancestors[member[self._children] != 0]] = True
        return np.where(raised & needed, np.copysign(self.at_least, v), member)

    def pieces(self) -> Pieces:
        def within(slot: int, lower: float, upper: float) -> Piece:
            return (Halfspaces.box(self.coordinates[[slot]], lower, upper),)

        def present(slot: int) -> Pieces:
            return [within(slot, self.at_least, np.inf), within(slot, -np.inf, -self.at_least)]

        return together(
            either([[within(child, 0.0, 0.0)], together(map(present, self._ancestors[self._children == child]))])
            for child in np.unique(self._children)
        )

    def __str__(self) -> str:
        clauses = []
        for child, above in self.families:
            names = describe(child, self.bound_to)
            names = f"({names})" if isinstance(child, tuple) else names
            clauses.append(f"hierarchy({names}, {describe(above, self.bound_to)}) >= {number(self.at_least)}")
        return " and ".join(clauses)
