"""The smoothing s of an RBF interpolant that minimizes the score of generalized cross-validation (Craven and Wahba),

    V(s) = n |(I - H) d|^2 / trace(I - H)^2,

where H maps the data to the fitted values. (I - H) d is s times the weights.
"""
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import eigh

from . import _h2
from ._checks import Array, SolveError
from ._rbf_systems import MOST_ITERATIONS, System, entries

Score = Callable[[float], float]  # V at the smoothing 10^exponent, or infinity where that cannot be trusted

_LEAST_TRACE = 0.01  # of I - H, over n. Below it the fit all but interpolates, and a few close pairs of points would decide V
_ROUNDING = 1e-14  # of the matrix's norm: a smaller smoothing is lost
_BEYOND = 100  # times that norm: a larger smoothing leaves only the tail
_SAMPLE = 500  # points, whose dense choice the search starts from
_PROBES = 8  # they give trace(H) a deviation of at most half its root, and are the same for each smoothing
_PROBE_TOLERANCE = 1e-4  # CG gives z^T A^-1 z twice the digits of its residual
_FINEST_STEP = 0.25  # of the exponent, since V is flat near its minimum


def _rows_of(system: System, rows: Array) -> System:
    return replace(system, points=system.points[rows], smoothing=system.smoothing[rows], polynomials=system.polynomials[rows],
                   values=system.values[rows])


def without_copies(system: System) -> System:
    """A copy of a row would predict it perfectly, and so ask for no smoothing."""
    _, distinct = np.unique(np.hstack([system.points, system.values.round(12)]), axis=0, return_index=True)
    return _rows_of(system, np.sort(distinct))


def _norm_of(system: System) -> float:
    """About the Frobenius norm of the kernel's matrix."""
    sample = np.random.default_rng(0).choice(system.points, 256)
    return float(len(system.points) * np.sqrt(np.mean(entries(system.kernel, sample, sample)**2))) or 1.0


def choose_densely(system: System) -> float:
    """From the eigenvalues of the kernel on the complement of the tail, which make V cheap at every s."""
    n, terms = system.polynomials.shape
    norm = _norm_of(system)
    if n <= terms:
        return norm
    complement = np.linalg.qr(system.polynomials, mode="complete")[0][:, terms:]
    eigenvalues, vectors = eigh(complement.T @ entries(system.kernel, system.points, system.points) @ complement, overwrite_a=True)
    squares = ((vectors.T @ (complement.T @ system.values))**2).sum(axis=1)
    candidates = norm * 10**np.arange(np.log10(_BEYOND), np.log10(_ROUNDING), -_FINEST_STEP / 8)
    parts = candidates[:, None] / (eigenvalues.clip(min=0) + candidates[:, None])  # the eigenvalues of I - H
    traces = parts.sum(axis=1)
    return float(candidates[np.argmin(np.where(traces >= _LEAST_TRACE * (n - terms), parts**2 @ squares / traces**2, np.inf))])


def _score_of(system: System) -> Score:
    """Each costs a set-up and a few solves. The trace is estimated by random probes (Girard, Hutchinson)."""
    n = len(system.points)
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (n, _PROBES))
    matrix = system.matrix()

    @cache
    def score(exponent: float) -> float:
        smoothing = 10**exponent
        matrix.set_nugget(np.array(smoothing))
        try:
            matrix.assemble(None)
            solver = _h2.Solver(matrix)
            trace = smoothing * np.vdot(probes, solver.solve(probes, _PROBE_TOLERANCE, MOST_ITERATIONS)) / _PROBES
            return float(n * (smoothing * np.linalg.norm(system.weights_by(solver)) / trace)**2) if trace >= _LEAST_TRACE * n else np.inf
        except SolveError:
            return np.inf

    return score


def choose_iteratively(system: System) -> float:
    """Goes downhill by factors of ten, and then by smaller ones. Inside `run`."""
    n = len(system.points)
    lowest, highest = np.log10(_norm_of(system) * np.array([_ROUNDING, _BEYOND]))
    sample = np.random.default_rng(0).choice(n, min(n, _SAMPLE + system.polynomials.shape[1]), replace=False)
    best = float(np.clip(np.log10(choose_densely(_rows_of(system, sample))), lowest + 1, highest - 1).round())
    score = _score_of(system)
    while score(best) == np.inf and best < highest:
        best += 1
    if score(best) == np.inf:
        raise SolveError("no smoothing makes the system solvable: choose a rougher kernel or a larger epsilon")
    step = 1.0
    while step >= _FINEST_STEP:
        neighbors = (exponent for exponent in (best + step, best - step) if lowest <= exponent <= highest)
        better = next((exponent for exponent in neighbors if score(exponent) < score(best)), None)
        best, step = (best, step / 2) if better is None else (better, step)
    return float(10**best)
