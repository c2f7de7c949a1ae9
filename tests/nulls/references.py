"""Slow, plain ways to find the distance to a set, which share nothing with the package.

Each reference has `violation(b)`, which is at most 0 on members, and `least(v, scale, order)`, the least
scaled ℓ1 (order 1) or ℓ∞ (order inf) distance from v to a member.
"""

import itertools

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq, linprog

P = 5


class Polyhedra:
    """A union of polyhedra. Each is a function from b to the linear expressions that must be at most 0."""

    def __init__(self, *pieces):
        self.pieces = pieces

    def __and__(self, other):
        pairs = itertools.product(self.pieces, other.pieces)
        return Polyhedra(*(lambda b, f=f, g=g: [*f(b), *g(b)] for f, g in pairs))

    def __or__(self, other):
        return Polyhedra(*self.pieces, *other.pieces)

    def violation(self, b):
        return min(max(piece(b), default=0.0) for piece in self.pieces)

    def least(self, v, scale, order):
        caps = np.eye(P) if order == 1 else np.ones((P, 1))
        moves = np.diag(1 / scale)
        best = np.inf
        for piece in self.pieces:
            offset = np.array(piece(np.zeros(P)))
            G = np.array([np.array(piece(unit)) - offset for unit in np.eye(P)]).T
            rows = np.block([[G, np.zeros((len(G), caps.shape[1]))], [moves, -caps], [-moves, -caps]])
            limits = np.concatenate([-offset, moves @ v, -moves @ v])
            cost = np.append(np.zeros(P), np.ones(caps.shape[1]))
            result = linprog(cost, rows, limits, bounds=(None, None))
            best = min(best, result.fun) if result.status == 0 else best
        return best


class Conic:
    """A convex set: a function from b to the convex expressions that must be at most 0."""

    def __init__(self, expressions):
        self.expressions = expressions

    def violation(self, b):
        return max(np.max(expression.value) for expression in self.expressions(cp.Constant(b)))

    def least(self, v, scale, order):
        b = cp.Variable(v.size)
        objective = cp.Minimize(cp.norm(cp.multiply(1 / scale, b - v), order))
        return cp.Problem(objective, [expression <= 0 for expression in self.expressions(b)]).solve("CLARABEL")


class Outside:
    """The outside of a convex set. A growing ball first leaves that set at one of its own corners."""

    def __init__(self, violation):
        self.violation = violation

    def least(self, v, scale, order):
        if self.violation(v) <= 0:
            return 0.0
        corners = np.vstack([np.eye(P), -np.eye(P)]) if order == 1 else itertools.product([-1, 1], repeat=P)
        times = []
        for corner in corners:
            ray = np.array(corner) * np.minimum(scale, 1e9)
            if self.violation(v + 1e4 * ray) < 0:
                times.append(brentq(lambda t, ray=ray: self.violation(v + t * ray), 0, 1e4, xtol=1e-20, maxiter=500))
        return min(times)


class Shells:
    """‖Qb‖ in a union of intervals. From outside a shell only its outer sphere matters, and from inside its inner."""

    def __init__(self, Q, *intervals):
        self.Q, self.intervals = Q, intervals

    def violation(self, b):
        norm = np.linalg.norm(self.Q @ b)
        return min(max(low - norm, norm - high) for low, high in self.intervals)

    def least(self, v, scale, order):
        def to_shell(low, high):
            if np.linalg.norm(self.Q @ v) > high:
                return Conic(lambda b: [cp.norm(self.Q @ b) - high]).least(v, scale, order)
            return Outside(lambda b: low - np.linalg.norm(self.Q @ b)).least(v, scale, order)

        return min(to_shell(*interval) for interval in self.intervals)


def equal(*expressions):
    return [side for expression in expressions for side in (expression, -expression)]


def zeros_in_any(choices):
    return Polyhedra(*(lambda b, zeros=zeros: equal(*b[list(zeros)]) for zeros in choices))


def sparse(s, among=range(P)):
    return zeros_in_any(itertools.combinations(among, len(among) - s))


def large(j, c):
    return Polyhedra(lambda b: [c - b[j]], lambda b: [c + b[j]])


def zero_or_large(c, first, *others):
    one = zeros_in_any([[first]]) | large(first, c)
    return one & zero_or_large(c, *others) if others else one


def single_peak(order):
    def peak_at(k):
        return lambda b: [*-np.diff(b[order][: k + 1]), *np.diff(b[order][k:])]

    return Polyhedra(*map(peak_at, range(len(order))))


def ratio(numerator, denominator, low, high):
    def side(sign):
        return lambda b: [
            -sign * denominator(b),
            sign * (numerator(b) - high * denominator(b)),
            *([] if low is None else [sign * (low * denominator(b) - numerator(b))]),
        ]

    return Polyhedra(side(1), side(-1))


def risk_ratio(x1, x2, k):
    if k >= 1:
        return Outside(lambda b: np.logaddexp(0, -x2 @ b) - np.logaddexp(0, -x1 @ b) - np.log(k))
    return Conic(lambda b: [cp.logistic(-x2 @ b - np.log(1 - k)) + np.log((1 - k) / k) + x1 @ b])
