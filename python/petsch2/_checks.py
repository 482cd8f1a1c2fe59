"""Checks of the arguments that users give, and what is raised for a result that falls short."""
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class AccuracyWarning(RuntimeWarning):
    """A result is less accurate than was asked for, or a fit did not converge. The message says by how much, and why."""


class SolveError(np.linalg.LinAlgError, ValueError):
    """A system is singular, or its solve failed."""


class NotNumbersError(ValueError, TypeError):
    """Bad input, for which scikit-learn expects NumPy's TypeError."""


def finite_array(values: Any, name: str, allow_complex: bool = False) -> Array:
    """A copy in double precision and C order."""
    if values is None:
        raise ValueError(f"{name} must be numbers, not None")
    if hasattr(values, "toarray"):
        raise ValueError(f"{name} is sparse, and must be a dense array")
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values: leave those rows out")
    try:
        given = np.asarray(values)
        array = np.array(given, dtype=complex if given.dtype.kind == "c" else float, order="C")
    except (ValueError, TypeError, OverflowError) as error:
        raise NotNumbersError(f"{name} must be an array of numbers: {error}") from None
    if given.dtype.kind in "mM":
        raise ValueError(f"{name} holds dates or times: convert them to numbers, such as days")
    if np.iscomplexobj(array) and not allow_complex:
        raise ValueError(f"Complex data not supported: {name} must be real")
    if not np.isfinite(array).all():
        place = f", first at index {', '.join(map(str, np.argwhere(~np.isfinite(array))[0]))}" if array.ndim else ""
        raise ValueError(f"{name} contains NaN or infinity{place}")
    return array


def number(value: Any, name: str) -> float:
    array = finite_array(value, name)
    if array.ndim:
        raise ValueError(f"{name} must be one number, not of shape {array.shape}")
    return float(array)


def positive_integer(value: Any, name: str) -> int:
    """One that any PetscInt holds."""
    if not isinstance(value, (int, np.integer)) or not 0 < value < 2**31:
        raise ValueError(f"{name} must be an integer from 1 to {2**31 - 1}, not {value!r}")
    return int(value)


def one_or_each(values: Any, count: int, name: str, allow_complex: bool = False) -> Array:
    """One number, or `count` of them."""
    array = finite_array(values, name, allow_complex)
    if array.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one number or {count} numbers, not of shape {array.shape}")
    return array
