"""scikit-learn's kernel objects as models of the library, and the fit of their hyperparameters in its manner."""
import copy
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ._checks import Array, SolveError
from ._gp import Key, Process

Runner = Callable[[Callable[[], Any]], Any]  # does work that calls the library

_MATERNS = {0.5: "exponential", 1.5: "matern32", 2.5: "matern52", np.inf: "gaussian"}
_MOST_KERNELS = 4  # of the library
_MOST_POLISHED = 1000  # points: the likelihood of more is an estimate, which has no last digits
_FLAT = 1e12  # a Gaussian kernel whose length is this many times the coordinates is constant to rounding
_NO_VARIANCE = 1e-150  # of the field, where there is only noise


def is_kernel_object(kernel: Any) -> bool:
    """None stands for scikit-learn's default."""
    return kernel is None or hasattr(kernel, "clone_with_theta")


def or_default(kernel: Any) -> Any:
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel
    return ConstantKernel(1.0, "fixed") * RBF(1.0, "fixed") if kernel is None else kernel


@dataclass
class _Summand:
    scales: list[str]  # the hyperparameters whose product is its variance
    kind: str = "ConstantKernel"
    leaf: Any = None
    prefix: str = ""  # of the leaf's hyperparameters


def _summands(kernel: Any, prefix: str = "") -> list[_Summand]:
    """Multiplies the kernel out. A subclass counts as long as it has the same values."""
    from sklearn.gaussian_process import kernels
    known = "Sum", "Product", "ConstantKernel", "WhiteKernel", "RBF", "Matern", "RationalQuadratic"
    kind = next((name for name in known if type(kernel).__call__ is getattr(kernels, name).__call__), None)
    if kind is None:
        hint = ". For a periodic covariance, give period= or season=" if isinstance(kernel, kernels.ExpSineSquared) else ""
        raise ValueError(f"the kernel {type(kernel).__name__} is not supported: use sums of {', '.join(known[2:])}{hint}")
    if kind not in ("Sum", "Product"):
        own = {"ConstantKernel": [prefix + "constant_value"], "WhiteKernel": [prefix + "noise_level"]}
        return [_Summand(own.get(kind, []), kind, kernel, prefix)]
    left, right = _summands(kernel.k1, prefix + "k1__"), _summands(kernel.k2, prefix + "k2__")
    if kind == "Sum":
        return left + right
    for a, b in ((a, b) for a in left for b in right if "ConstantKernel" not in (a.kind, b.kind)):
        raise ValueError(f"the Product of {a.kind} and {b.kind} is not supported: one factor must be a ConstantKernel")
    return [replace(b if a.kind == "ConstantKernel" else a, scales=a.scales + b.scales) for a in left for b in right]


@dataclass
class Translation:
    """Each parameter of the library is a constant, times a product of hyperparameters."""

    kernel: Any
    names: list[str] = field(default_factory=list)
    constants: dict[Key, float] = field(default_factory=dict)
    factors: dict[Key, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, kernel: Any, points: Array, nugget: float) -> "Translation":
        """`nugget` serves if the kernel has no white noise."""
        result, summands = cls(kernel), _summands(kernel)
        whites = [one for one in summands if one.kind == "WhiteKernel"]
        fields = [one for one in summands if one.kind != "WhiteKernel"]
        if len(whites) > 1 or len(fields) > _MOST_KERNELS:
            raise ValueError(f"the Sum may have {_MOST_KERNELS} kernels and one WhiteKernel, but has {len(fields)} and {len(whites)}")
        result._define(("nugget", 0), 1 if whites else nugget, whites[0].scales if whites else [])
        for index, one in enumerate(fields or [_Summand([])]):
            result._define(("variance", index), 1 if fields else _NO_VARIANCE, one.scales)
            is_flat = one.kind == "ConstantKernel"
            result._define(("length", index), _FLAT * (1 + np.abs(points).max()) if is_flat else 1,
                           [] if is_flat else [one.prefix + "length_scale"])
            result.names.append("rational_quadratic" if one.kind == "RationalQuadratic" else
                                _MATERNS.get(one.leaf.nu, "matern") if one.kind == "Matern" else "gaussian")
            if result.names[-1] == "matern":
                result._define(("smoothness", index), one.leaf.nu, [])
            if one.kind == "RationalQuadratic":
                result._define(("smoothness", index), 1, [one.prefix + "alpha"])
        return result

    def _define(self, key: Key, constant: float, factors: list[str]) -> None:
        self.constants[key], self.factors[key] = constant, factors

    @property
    def has_white_noise(self) -> bool:
        return bool(self.factors["nugget", 0])

    def parameters(self, kernel: Any) -> dict[Key, Array]:
        values = kernel.get_params()
        return {key: np.atleast_1d(self.constants[key] * np.prod([np.asarray(values[name], dtype=float) for name in names], axis=0))
                for key, names in self.factors.items()}

    def _free(self) -> dict[str, list[Key]]:
        """In the order of theta, with the parameters that each one scales."""
        return {one.name: [key for key, names in self.factors.items() if one.name in names]
                for one in self.kernel.hyperparameters if not one.fixed}

    def at(self, kernel: Any, process: Process) -> Process:
        return replace(process, parameters=self.parameters(kernel), bounds=None, _object=None)

    def log_likelihood(self, kernel: Any, processes: list[Process], with_gradient: bool) -> tuple[float, Array]:
        """Summed over the outputs, with its gradient by theta. That of a singular matrix is minus infinity."""
        value, gradient = 0.0, np.zeros(kernel.n_dims)
        try:
            for process in (self.at(kernel, one) for one in processes):
                value += process.log_likelihood()[0]
                if with_gradient and kernel.n_dims:
                    gradient += np.hstack([sum(process.gradient(key) * process.parameters[key] for key in keys)
                                           for keys in self._free().values()])
        except SolveError:
            return -np.inf, np.zeros(kernel.n_dims)
        return value, gradient

    def _is_one_to_one(self) -> bool:
        groups = self._free().values()
        return all(len(keys) == 1 for keys in groups) and len({keys[0] for keys in groups}) == len(groups)

    def _climb(self, start: Any, process: Process) -> tuple[Any, bool]:
        """By the library's fit, which needs a parameter of its own for each hyperparameter. Also tells whether it converged."""
        process, values = self.at(start, process), start.get_params()
        keys = {name: key for name, (key,) in self._free().items()}
        scales = {name: (process.parameters[key] / values[name])[0] for name, key in keys.items()}
        limits = {one.name: np.asarray(one.bounds, dtype=float) for one in start.hyperparameters if one.name in keys}
        process.bounds = {key: scales[name] * np.maximum(limits[name], 0) for name, key in keys.items()}
        has_converged = process.climb(set(process.parameters) - set(keys.values())) != "stalled"
        found = {name: np.clip(process.parameters[key] / scales[name], *limits[name].T) for name, key in keys.items()}
        top = copy.deepcopy(start).set_params(**{name: value if value.size > 1 else float(value[0]) for name, value in found.items()})
        return top, has_converged

    def _maximize(self, start: Any, processes: list[Process], optimizer: Any, run: Runner) -> Any:
        """The library's fit finds the top of one output. L-BFGS-B goes on from there to that of several, or to the last digits."""
        from scipy.optimize import minimize
        from sklearn.exceptions import ConvergenceWarning

        def objective(theta: Array, eval_gradient: bool = True) -> Any:
            value, gradient = run(lambda: self.log_likelihood(start.clone_with_theta(theta), processes, eval_gradient))
            return (-value, -gradient) if eval_gradient else -value

        if callable(optimizer):
            return start.clone_with_theta(np.ravel(optimizer(objective, start.theta, bounds=start.bounds)[0]))
        tops = run(lambda: [self._climb(start, one) for one in processes]) if self._is_one_to_one() else []
        top, has_converged = tops[0] if len(tops) == 1 else (start, False)
        if len(tops) != 1 or len(processes[0].points) <= _MOST_POLISHED:
            theta = min([one.theta for one, _ in tops] + [np.clip(start.theta, *start.bounds.T)], key=lambda one: objective(one, False))
            result = minimize(objective, theta, method="L-BFGS-B", jac=True, bounds=start.bounds, options={"ftol": 1e-12})
            top, has_converged = start.clone_with_theta(result.x), has_converged or result.success
        if not has_converged:
            warnings.warn("the fit stalled short of a maximum of the likelihood", ConvergenceWarning, stacklevel=4)
        return top

    def fit(self, processes: list[Process], optimizer: Any, restarts: int, random_state: Any, run: Runner) -> tuple[Any, list[Process]]:
        """Gives the fitted kernel, which all outputs share, and their processes under it."""
        from sklearn.utils import check_random_state
        kernel = copy.deepcopy(self.kernel)
        if optimizer is not None and kernel.n_dims > 0:
            if not callable(optimizer) and optimizer != "fmin_l_bfgs_b":
                raise ValueError(f"Unknown optimizer {optimizer!r}")
            if not isinstance(restarts, (int, np.integer)) or restarts < 0:
                raise ValueError(f"n_restarts_optimizer must be an integer from 0, not {restarts!r}")
            with np.errstate(divide="ignore", invalid="ignore"):
                bounds, random = kernel.bounds, check_random_state(random_state)
            if restarts > 0 and not np.isfinite(bounds).all():
                raise ValueError("n_restarts_optimizer requires that all bounds are finite")
            tops = [self._maximize(kernel, processes, optimizer, run)]
            for _ in range(restarts):
                with suppress(SolveError):  # a random start may be singular
                    tops.append(self._maximize(kernel.clone_with_theta(random.uniform(*bounds.T)), processes, optimizer, run))
            heights = run(lambda: [self.log_likelihood(top, processes, False)[0] for top in tops]) if restarts else [0]
            kernel = tops[int(np.argmax(heights))]
            kernel._check_bounds_params()
        return kernel, [self.at(kernel, one) for one in processes]
