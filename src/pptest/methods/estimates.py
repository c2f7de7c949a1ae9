"""Estimates with their errors, and the intervals and scores that follow from them."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import special

from pptest.arrays import Floats, Indices

FARTHEST = 100.0


@dataclass(frozen=True)
class Estimates:
    """One entry a direction.

    `below` and `above` stretch the intervals on that side, where the loss flattens: u standard errors count
    as u / (1 + stretch × u). `at_zero` is the share of `stderr` that would remain if the truth were zero;
    between the estimate and zero the error is interpolated.
    """

    value: Floats
    stderr: Floats
    dof: Floats
    below: Floats
    above: Floats
    at_zero: Floats

    @classmethod
    def single(cls, value: float, stderr: float) -> "Estimates":
        """A value that is known exactly, or not at all."""
        return cls(
            np.full(1, value),
            np.full(1, stderr),
            dof=np.ones(1),
            below=np.zeros(1),
            above=np.zeros(1),
            at_zero=np.ones(1),
        )

    def parts(self) -> tuple[Floats, ...]:
        return tuple(getattr(self, entry.name) for entry in fields(self))

    def take(self, places: Indices) -> "Estimates":
        return Estimates(*(part[places] for part in self.parts()))

    def times(self, factor: float) -> "Estimates":
        below, above = (self.below, self.above) if factor > 0 else (self.above, self.below)
        return Estimates(self.value * factor, self.stderr * abs(factor), self.dof, below, above, self.at_zero)

    @cached_property
    def _levels(self) -> tuple[Floats, Indices]:
        return np.unique(self.dof, return_inverse=True)

    @cached_property
    def _ratios(self) -> Floats:
        return np.maximum(np.abs(self.value) / np.maximum(self.stderr, 1e-150), 1e-100)

    def _quantiles(self, score: float) -> Floats:
        levels, which = self._levels
        return np.clip(-special.stdtrit(levels, special.ndtr(-score)), 1e-12, 1e8)[which]

    def margins(self, score: float) -> Floats:
        """Half-widths, before any stretch, of the intervals that reach `score` on the normal scale."""
        return self._quantiles(score) * self.stderr

    def reaches(self, score: float, most: float | Floats = np.inf) -> tuple[Floats, Floats]:
        """How far those intervals go down and up. A stretch widens them by a factor of at most `most`."""
        quantiles = self._quantiles(score)
        inward = np.maximum(1 / (1 + quantiles * (1 - self.at_zero) / self._ratios), self.at_zero)
        with np.errstate(divide="ignore"):
            down, up = (
                quantiles * self.stderr * np.where(toward, inward, 1.0) / np.maximum(1 - stretch * quantiles, 1 / most)
                for stretch, toward in ((self.below, self.value > 0), (self.above, self.value < 0))
            )
        return down, up

    def ends(self, score: float) -> tuple[Floats, Floats]:
        down, up = self.reaches(score)
        return self.value - down, self.value + up

    def box(self, score: float, most: float | Floats = FARTHEST) -> tuple[Floats, Floats]:
        """The centres and half-widths of those intervals; finite, so that a null can measure from them."""
        down, up = self.reaches(score, most)
        known = np.isfinite(self.stderr)
        return self.value + np.subtract(up, down, where=known, out=np.zeros(len(known))) / 2, (up + down) / 2

    def scores(self, null_value: float | Floats = 0.0) -> Floats:
        """The signed distances from `null_value`, carried from t to the normal scale."""
        ratios = np.clip((self.value - null_value) / self.stderr, -1e150, 1e150)
        stretch = np.where(ratios > 0, self.below, self.above)
        inward = np.clip(np.sign(self.value) * ratios / self._ratios, 0.0, 1.0)
        widths = (1 + stretch * np.abs(ratios)) * (1 - inward * (1 - self.at_zero))
        return normal_scores(ratios / widths, self.dof)


def normal_scores(ratios: Floats, dof: Floats) -> Floats:
    tails = np.maximum(special.stdtr(dof, -np.abs(ratios)), 1e-299)
    return np.abs(special.ndtri(tails)) * np.sign(ratios)
