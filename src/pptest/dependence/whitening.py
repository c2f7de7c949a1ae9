"""Generalised least squares as ordinary least squares: whiten the rows, then project the controls out."""

from collections.abc import Callable

from pptest.arrays import Floats
from pptest.solvers.reduced import cleared, orthonormal_basis


def whiten_and_project(whiten: Callable[[Floats], Floats], controls: Floats, *parts: Floats) -> list[Floats]:
    """An orthonormal basis of the whitened `controls`, then each of `parts`, whitened and clear of that basis.

    A part is a vector over the rows, or has a column for each such vector.
    """
    basis = orthonormal_basis(whiten(controls))
    whitened = (whiten(part) for part in parts)
    return [basis, *(cleared(part, basis) for part in whitened)]
