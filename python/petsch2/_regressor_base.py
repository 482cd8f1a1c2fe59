"""scikit-learn's base classes and exceptions where it is installed, and otherwise the little that a user needs of them."""
import inspect
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["DataConversionWarning", "NotFittedError", "Regressor"]


class Regressor:
    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **parameters: Any) -> Any:
        """Changes arguments of the constructor, for the next fit."""
        for name, value in parameters.items():
            if name not in self.get_params():
                raise ValueError(f"Invalid parameter {name!r}: choose from {', '.join(self.get_params())}")
            setattr(self, name, value)
        return self

    def predict(self, X: ArrayLike) -> Any:
        raise NotImplementedError

    def score(self, X: ArrayLike, y: ArrayLike) -> float:
        """The coefficient of determination, R^2, of the prediction."""
        values = np.ravel(y)
        return float(1 - np.mean((values - self.predict(X))**2) / np.var(values))


class NotFittedError(ValueError, AttributeError):
    pass


class DataConversionWarning(UserWarning):
    pass


if not TYPE_CHECKING:
    try:
        from sklearn.base import BaseEstimator, RegressorMixin
        from sklearn.exceptions import DataConversionWarning, NotFittedError  # noqa: F811
    except ImportError:
        pass
    else:
        class Regressor(RegressorMixin, BaseEstimator):  # noqa: F811
            pass
