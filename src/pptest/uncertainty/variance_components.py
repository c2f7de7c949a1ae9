"""How a response's variance splits into signal and noise, whether the effects are few or many.

The strongest columns are fixed effects, chosen by forward selection (Segura et al. 2012). All columns also have
small random effects, whose variance the restricted likelihood gives. With rows to spare, all are fixed.

Random effects are told from noise by how the response's variance grows along the columns' principal axes. Two other
things make it grow so, and would pass for signal. So the likelihood also weighs accounts that have them:

- **Effects that follow the columns' correlations**, as those of one sign do. On the axis with the eigenvalue λ, the
  effects' variance is in proportion to d^κ, where d is the population's variance along that axis.
- **Noise that is larger on rows of high leverage** h. Its variance is in proportion to (h / (1 − h))^t.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from pptest.arrays import Floats
from pptest.dependence import Dependence
from pptest.dependence.base import restricted_deviance, whiten_and_project
from pptest.solvers.reduced import REDUNDANT, ReducedColumns
from pptest.uncertainty.confidence import t_quantile

# The random effects' variance over the noise's.
RATIOS = np.append(0.0, np.geomspace(1e-3, 1e4, 70))
# Forward selection takes at most so many columns, each at this family-wise level.
MOST_FIXED, SELECTION_LEVEL = 50, 0.05
# The values of κ, and those of t beside 0.
TILTS, UNEVEN_POWERS = (0.0, 0.5, 1.0, 2.0), (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
# A value of t is passed over if it would move the rows' log variances by less than this, in root mean square.
LEAST_STEP = 0.15
# Beside a ratio that is this many times as large, or beside 1, a small ratio gives much the same account as none.
NEGLIGIBLE = 20
# A row whose leverage is nearer to 1 than this shows nothing of its own noise.
LEAST_SPARE = 0.01


@dataclass(frozen=True)
class Split:
    """One account of the response. `signal` and `noise` are variances a row, and `deviance` is −2 log likelihood.

    If the true signal is s, the estimate `signal` has the variance `slope` × s + `floor`. `noise` has `dof`
    degrees of freedom, and this excess `kurtosis`. `random` is the expected sum of the squared random effects.
    """

    deviance: float
    signal: float
    noise: float
    slope: float
    floor: float
    dof: float
    random: float = 0.0
    kurtosis: float = 0.0


def judged_by(found: list[Split], gradient: Floats, errors: Floats) -> list[Split]:
    """With these standardised `errors` in place of even, normal noise. The signal's estimate has this `gradient`."""
    squares = errors**2 / max(float(np.mean(errors**2)), 1e-300)
    uneven = max(float(gradient**2 @ squares / max(gradient @ gradient, 1e-300)), 1.0)
    kurtosis = max(float(np.mean(squares**2)) - 3, 0.0)
    return [replace(one, slope=one.slope * uneven, floor=one.floor * uneven**2, kurtosis=kurtosis) for one in found]


def population_variances(values: Floats, rows: int) -> Floats:
    """Along each principal axis, up to a factor: 1 / (λ |m(λ)|²) (Ledoit and Péché 2011).

    m is the Stieltjes transform of the eigenvalues of XXᵀ, which are these `values` and zeros. Independent columns
    spread their sample eigenvalues too, and get about the same variance on every axis.
    """
    points = values * (1 + 1j * rows ** (-1 / 3))
    transform = (1 / (values - points[:, None])).sum(axis=1) - max(rows - len(values), 0) / points
    return 1 / (values * np.abs(transform) ** 2)


class _Rotated:
    """The whitened problem, on the principal axes of its columns. The rows' noise has these relative `variances`."""

    def __init__(
        self, reduced: ReducedColumns, response: Floats, dependence: Dependence, variances: Floats | None = None
    ) -> None:
        scales = np.ones(reduced.n) if variances is None else np.sqrt(variances)

        def whiten(part: Floats) -> Floats:
            return dependence.whiten(part if variances is None else (part.T / scales).T)

        controls, columns, response = whiten_and_project(whiten, reduced.basis, reduced.lasso.columns.T, response)
        n, p = columns.shape
        values, vectors = np.linalg.eigh(columns @ columns.T if n < p else columns.T @ columns)
        kept = values > REDUNDANT**2 * n
        axes = vectors[:, kept] if n < p else columns @ (vectors[:, kept] / np.sqrt(values[kept]))
        self.values, self.columns, self.response = values[kept] / p, axes.T @ columns, response @ axes
        if reduced.sums is not None:
            # A factor's first level can be a fixed effect too.
            lengths = np.where(np.isfinite(reduced.lengths), reduced.lengths, 0.0)
            sums = (self.columns * lengths) @ reduced.sums[np.flatnonzero(reduced.penalized)]
            self.columns = np.hstack([self.columns, sums])
        # Centring hides part of the noise that large clusters share.
        hidden = float((dependence.correlate(reduced.basis * scales[:, None]) ** 2).sum()) - reduced.basis.shape[1]
        self.shown = 1 - hidden / (n - reduced.basis.shape[1])
        self.axes, self.controls, self.beyond = axes, controls, response - axes @ self.response
        self.rest = float(self.beyond @ self.beyond)
        self.rows = n - controls.shape[1] - dependence.absorbed_dof
        correlated = reduced.residualize(dependence.correlate(axes).T * scales).T
        self.overlaps = correlated.T @ correlated
        of_controls = np.linalg.slogdet(controls.T @ whiten(reduced.basis))[1]
        self.log_determinant = dependence.log_determinant + 2 * float(of_controls + np.log(scales).sum())

    @cached_property
    def _population_variances(self) -> Floats:
        variances = population_variances(self.values, self.rows)
        return variances / np.average(variances, weights=self.values)

    @cached_property
    def _squared_overlaps(self) -> Floats:
        return self.overlaps**2

    def _fit(self, fixed: list[int], ratios: float | Floats) -> tuple[Floats, Floats, Floats]:
        """The roots of the weights, a basis of the weighted fixed columns, and weighted residuals."""
        roots = (1 + ratios * self.values) ** -0.5
        basis = np.linalg.qr(self.columns[:, fixed] * roots[:, None])[0]
        return roots, basis, roots * self.response - basis @ ((roots * self.response) @ basis)

    def _deviances(self, fixed: list[int], ratios: Floats) -> Floats:
        """For each row of `ratios`, which has one value or one for each axis."""
        variances = 1 + ratios * self.values
        # The last row holds what lies beyond the axes, so that the last pivot is the length of all residuals.
        stacked = np.zeros((len(ratios), len(self.values) + 1, len(fixed) + 1))
        stacked[:, :-1] = np.column_stack([self.columns[:, fixed], self.response]) / np.sqrt(variances)[:, :, None]
        stacked[:, -1, -1] = np.sqrt(self.rest)
        pivots = np.diagonal(np.linalg.qr(stacked, mode="r"), axis1=1, axis2=2)
        pairs = zip(self.log_determinant + np.log(variances).sum(axis=1), pivots, strict=True)
        dof = self.rows - len(fixed)
        return np.array([restricted_deviance(volume, row[:-1], row[-1] ** 2, dof) for volume, row in pairs])

    def strongest(self) -> list[int]:
        fixed: list[int] = []
        while len(fixed) < min(MOST_FIXED, self.rows // 4, len(self.values) - 1):
            roots, basis, errors = self._fit(fixed, RATIOS[::3][self._deviances(fixed, RATIOS[::3, None]).argmin()])
            columns, spare = self.columns * roots[:, None], self.rows - len(fixed) - 1
            whole = (columns**2).sum(axis=0)
            lengths = whole - ((basis.T @ columns) ** 2).sum(axis=0)
            gains = (errors @ columns) ** 2 / np.where(lengths > 1e-8 * whole, lengths, np.inf)
            bar = t_quantile(SELECTION_LEVEL / 2 / len(gains), spare)
            if gains.max() * spare < bar**2 * (errors @ errors + self.rest - gains.max()):
                break
            fixed.append(int(gains.argmax()))
        return fixed

    def _split(self, deviance: float, fit: Floats, noise: float, dof: int, random: Floats, fixed: Floats) -> Split:
        """Over the noise's, the fit's covariance on the axes is diag(`random`) + `fixed` × `fixed`ᵀ."""
        loads, of_fixed = self.overlaps @ fit, fixed.T @ self.overlaps @ fixed
        energy, bias = float(fit @ loads), noise * np.trace(of_fixed)
        along = (random @ loads**2 + ((loads @ fixed) ** 2).sum()) / max(energy, 1e-300)
        floor = 2 * noise**2 * (random @ self._squared_overlaps @ random + (of_fixed**2).sum()) + 2 * bias**2 / dof
        estimate = (energy + noise * (random @ np.diag(self.overlaps)) - bias) / self.rows
        return Split(
            deviance,
            float(estimate),
            noise * self.shown,
            float(4 * noise * along / self.rows),
            float(floor / self.rows**2),
            dof,
        )

    def _mixed(self, fixed: list[int], ratio: float, deviance: float, shape: float | Floats = 1.0) -> Split:
        roots, basis, errors = self._fit(fixed, ratio * shape)
        dof = self.rows - len(fixed)
        noise = float(errors @ errors + self.rest) / dof
        fit = self.response - roots * errors
        split = self._split(float(deviance), fit, noise, dof, 1 - roots**2, basis * roots[:, None])
        return replace(split, random=ratio * noise)

    def mixed(self, fixed: list[int]) -> Iterator[Split]:
        """One for each variance of the random effects, without a tilt."""
        return map(partial(self._mixed, fixed), RATIOS, self._deviances(fixed, RATIOS[:, None]))

    def leverages(self, fixed: list[int], ratios: float | Floats) -> Floats:
        roots, basis, _ = self._fit(fixed, ratios)
        of_fixed = np.hstack([self.controls, self.axes @ (basis * roots[:, None])])
        return self.axes**2 @ (1 - roots**2) + np.einsum("ij,ij->i", of_fixed, of_fixed)

    def accounts(self, fixed: list[int], reach: float) -> list[Split]:
        """Those of every tilt whose deviance is within `reach` of the best, judged by the best one's errors."""
        shapes = [self._population_variances**tilt for tilt in TILTS]
        deviances = np.array([self._deviances(fixed, np.outer(RATIOS, shape)) for shape in shapes])
        found = []
        for shape, row in zip(shapes, deviances, strict=True):
            if len(near := np.flatnonzero(row <= deviances.min() + reach)):
                distinct = near[NEGLIGIBLE * RATIOS[near] >= min(RATIOS[near[-1]], 1.0)]
                found += [self._mixed(fixed, RATIOS[k], row[k], shape) for k in {near[0], row.argmin(), *distinct}]

        i, k = np.unravel_index(deviances.argmin(), deviances.shape)
        roots, _, errors = self._fit(fixed, RATIOS[k] * shapes[i])
        spare = np.maximum(1 - self.leverages(fixed, RATIOS[k] * shapes[i]), LEAST_SPARE)
        gradient = self.axes @ (self.overlaps @ (self.response - roots * errors))
        return judged_by(found, gradient, (self.axes @ (roots * errors) + self.beyond) / np.sqrt(spare))

    def all_fixed(self) -> Split:
        dof, ones = self.rows - len(self.values), np.ones(len(self.values))
        deviance = restricted_deviance(self.log_determinant, np.sqrt(self.values), self.rest, dof)
        return self._split(deviance, self.response, self.rest / dof, dof, 0 * ones, np.diag(ones))


def splits(reduced: ReducedColumns, response: Floats, dependence: Dependence, *, all_fixed: bool) -> list[Split]:
    """One for each variance of the random effects, and each working correlation. `dependence` is the fitted one."""
    fixed = [] if all_fixed else _Rotated(reduced, response, dependence).strongest()
    problems = (_Rotated(reduced, response, variant) for variant in dependence.candidates())
    return [split for problem in problems for split in ([problem.all_fixed()] if all_fixed else problem.mixed(fixed))]


def _with_uneven_noise(
    even: list[Split], leverages: Floats, under: Callable[[Floats], list[Split]], reach: float
) -> list[list[Split]]:
    """These accounts, and those `under` ever more uneven variances, until their deviance is out of `reach`.

    The `even` ones are also a family of their own. Noise that follows the mean rejects them too, and does not show that
    the rows of high leverage hold nothing but noise.
    """
    leverages = np.clip(leverages, 1 / len(leverages), 1 - LEAST_SPARE)
    odds, found, last = leverages / (1 - leverages), list(even), 0.0
    for power in UNEVEN_POWERS:
        if (power - last) * np.log(odds).std() < LEAST_STEP:
            continue
        added, last = under(odds**power / np.mean(odds**power)), power
        found += added
        if min(one.deviance for one in added) > min(one.deviance for one in found) + reach:
            break
    return [found, even]


class MixedAccounts:
    """With the `strongest` columns, or any others, as fixed effects. `dependence` is the fitted one."""

    def __init__(self, reduced: ReducedColumns, response: Floats, dependence: Dependence) -> None:
        self._dependence, self._rotated = dependence, partial(_Rotated, reduced, response)
        self._fitted = self._rotated(dependence)
        self.strongest = self._fitted.strongest()

    def given(self, fixed: list[int], reach: float) -> list[list[Split]]:
        """In families, each with at least all those whose deviance is within `reach` of its best."""
        dependence, found = self._dependence, []
        for variant in dependence.candidates():
            found += (self._fitted if variant is dependence else self._rotated(variant)).accounts(fixed, reach)
        if dependence.absorbed_dof:
            # Weighting the rows would undo the removal of the absorbed effects.
            return [found]

        def under(variances: Floats) -> list[Split]:
            return self._rotated(dependence, variances).accounts(fixed, reach)

        return _with_uneven_noise(found, self._fitted.leverages(fixed, 1.0), under, reach)


def clear_columns(reduced: ReducedColumns, response: Floats) -> list[int]:
    """Those that least squares shows to matter if the noise is even and normal, the strongest first."""
    places, orthogonal, triangle = reduced.factorized
    inverse, coordinates = linalg.inv(triangle), response @ orthogonal
    dof = max(reduced.n - reduced.basis.shape[1] - len(places), 1)
    gains = (inverse @ coordinates) ** 2 / (inverse**2).sum(axis=1)
    noise = (response @ response - coordinates @ coordinates) / dof
    count = (gains > t_quantile(SELECTION_LEVEL / 2 / len(places), dof) ** 2 * noise).sum()
    return places[np.argsort(-gains)[: min(count, MOST_FIXED)]].tolist()


def _capped(variances: Floats, squares: Floats, weights: Floats) -> Floats:
    """The largest `variances`, lowered to the weighted mean of their rows' `squares` if they pass it.

    A model of the noise is fitted where there are residuals. For the rows that have next to none, it can promise more
    variance than the whole response has there.
    """
    order = np.argsort(-variances, kind="stable")
    excess = np.cumsum((weights * (variances - squares))[order])
    if not np.ptp(variances) or excess.max() <= 0:
        return variances
    noisiest, capped = order[: excess.argmax() + 1], variances.copy()
    capped[noisiest] = np.average(squares[noisiest], weights=weights[noisiest])
    return capped


def least_squares_accounts(reduced: ReducedColumns, response: Floats, reach: float) -> list[list[Split]]:
    """For independent rows. The fit is unweighted in all, so that a model of the noise cannot change what is fitted.

    They differ in how much of the noise they take that fit to hold. One has it from the residuals that rows would have
    if they were left out, which needs no model (Kline, Saggio and Sølvsten 2020).
    """
    basis, n_controls = reduced.full_basis, reduced.basis.shape[1]
    leverages, of_controls = (np.einsum("ij,ij->i", part, part) for part in (basis, reduced.basis))
    fit = basis @ (response @ basis)
    errors, spare = response - fit, np.maximum(1 - leverages, LEAST_SPARE)
    rows, dof = reduced.n - n_controls, reduced.n - basis.shape[1]
    taken_up, whole_squares = leverages - of_controls, response**2 / np.maximum(1 - of_controls, LEAST_SPARE)

    def under(variances: Floats) -> list[Split]:
        weighted = basis.T / variances
        triangle = np.linalg.cholesky(weighted @ basis)
        refitted = linalg.solve_triangular(triangle, weighted @ errors, lower=True)
        squares = max(errors @ (errors / variances) - refitted @ refitted, 0.0)
        deviance = restricted_deviance(np.log(variances).sum(), np.diag(triangle), squares, dof)

        shown = variances * (1 - leverages)
        scale, columns = errors @ errors / shown.sum(), basis[:, n_controls:]
        of_rows = _capped(scale * variances, whole_squares, taken_up)
        held = of_rows @ taken_up
        scale_dof = dof * shown.sum() ** 2 / ((variances * shown).sum() * (1 - leverages).sum())
        slope = 4 * float(of_rows @ fit**2) / max(float(fit @ fit), 1e-300)
        floor = 2 * (((columns.T * of_rows) @ columns) ** 2).sum() + 2 * held**2 / scale_dof
        signal, noise = (fit @ fit - held) / rows, (errors @ errors + held) / rows
        split = Split(deviance, float(signal), float(noise), float(slope / rows), float(floor / rows**2), dof)
        return judged_by([split], fit * np.sqrt(of_rows), errors / np.sqrt(spare * variances))

    (even,) = found = under(np.ones(reduced.n))
    left_out = np.where(spare > LEAST_SPARE, response * errors / spare, even.noise)
    if (noise := float(np.average(left_out, weights=1 - of_controls))) > even.noise:
        found.append(replace(even, signal=even.signal + even.noise - noise, noise=noise))
    return _with_uneven_noise(found, leverages, under, reach)
