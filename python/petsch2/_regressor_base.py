"""scikit-learn's base classes and exceptions where it is installed, and otherwise the little that a user needs of them."""
import inspect
from typing import TYPE_CHECKING, Any

__all__ = ["NotFittedError", "Regressor"]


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


class NotFittedError(ValueError, AttributeError):
    pass


if not TYPE_CHECKING:
    try:
        from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
        from sklearn.exceptions import NotFittedError  # noqa: F811
    except ImportError:
        pass
    else:
        class Regressor(MultiOutputMixin, RegressorMixin, BaseEstimator):  # noqa: F811
            pass
