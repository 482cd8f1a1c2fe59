"""What the columns of a regressor's X mean: coordinates, times among them, and covariates."""
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Optional

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, finite_array, number, one_or_each
from ._gp import find_longitude_latitude
from ._runtime import run


def column_names(table: Any) -> Optional[list[str]]:
    columns = list(getattr(table, "columns", ()))
    return columns if columns and all(isinstance(name, str) for name in columns) else None


def _is_time(item: Any) -> bool:
    return isinstance(item, (date, np.datetime64)) or (isinstance(item, str) and re.match(r"\d{4}-\d\d-\d\d", item) is not None)


def _as_days(column: Array, name: str) -> Array:
    """Since the start of 1970, in UTC."""
    if column.dtype.kind != "M" and not all(map(_is_time, column)):
        raise ValueError(f"a column of {name} holds dates, but also {next(item for item in column if not _is_time(item))!r}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*timezone")  # NumPy allows for a zone, and then forgets it
        days: Array = (column.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")
    return days


def _as_numbers(table: Any, name: str) -> tuple[Array, list[int]]:
    """Also gives the columns that held times."""
    try:
        cells = np.asarray(table)
    except ValueError:
        cells = np.empty(0)
    if cells.dtype.kind not in "MOU" or cells.ndim not in (1, 2) or cells.size == 0 or np.ma.is_masked(table):
        return finite_array(table, name), []
    columns = cells.reshape(len(cells), -1).T
    times = [k for k, column in enumerate(columns) if _is_time(column[0])]
    numbers = np.column_stack([_as_days(column, name) if k in times else column.astype(object) for k, column in enumerate(columns)])
    return finite_array(numbers.reshape(cells.shape), name), times


def _as_inputs(X: ArrayLike) -> tuple[Array, list[int]]:
    table, times = _as_numbers(X, "X")
    if table.ndim != 2:
        raise ValueError(f"X must have shape (n_samples, n_features), not {table.shape}. Reshape your data, as with X.reshape(-1, 1)")
    if table.shape[1] == 0:
        raise ValueError(f"X has 0 feature(s) (shape={table.shape}) while a minimum of 1 is required.")
    return table, times


def _as_covariates(covariates: Optional[ArrayLike], count: int) -> Array:
    table = np.zeros((count, 0)) if covariates is None else _as_numbers(covariates, "covariates")[0]
    if table.ndim not in (1, 2) or len(table) != count:
        raise ValueError(f"covariates must have one row for each of the {count} rows of X, but have shape {table.shape}")
    return table if table.ndim == 2 else table[:, None]


def _place_of(column: Any, names: Optional[list[str]], count: int, argument: str) -> int:
    if isinstance(column, str) and names and column in names:
        return names.index(column)
    if isinstance(column, (int, np.integer)) and not isinstance(column, bool) and -count <= column < count:
        return int(column) % count
    raise ValueError(f"{argument} has {column!r}, which is not one of the {count} columns of X, by number or by name")


def _places_of(chosen: Any, names: Optional[list[str]], count: int) -> list[int]:
    listed = [] if chosen is None else [chosen] if np.isscalar(chosen) else list(chosen)
    places = [_place_of(column, names, count, "covariate_columns") for column in listed]
    if len(set(places)) < len(places) or len(places) == count:
        raise ValueError(f"covariate_columns must name no column twice, and leave one for a coordinate, but is {chosen!r}")
    return places


def _longitude_first(coordinates: list[int], names: Optional[list[str]]) -> list[int]:
    if names is None or len(coordinates) < 2:
        return coordinates
    own = [names[k] for k in coordinates]
    front = [coordinates[k] for k in run(lambda: find_longitude_latitude(own), 1)]
    return front + [k for k in coordinates if k not in front]


@dataclass
class Columns:
    """The meaning that a fit gave to them. Columns are numbered as in X."""

    count: int
    names: Optional[list[str]]
    geographic: bool
    coordinates: list[int]  # in the library's order
    covariates: list[int]
    times: list[int]
    separate_count: int  # of the covariates that are not in X
    separate_names: Optional[list[str]]
    cut_opposite: Optional[float] = None  # a longitude; if there is one, the coordinates in degrees from it are covariates too

    @classmethod
    def of(cls, X: ArrayLike, separate: Optional[ArrayLike], covariate_columns: Optional[Sequence[Any]], geographic: bool) -> "Columns":
        (table, times), names = _as_inputs(X), column_names(X)
        covariates = _places_of(covariate_columns, names, table.shape[1])
        coordinates = [k for k in range(table.shape[1]) if k not in covariates]
        return cls(table.shape[1], names, geographic, _longitude_first(coordinates, names) if geographic else coordinates, covariates,
                   times, _as_covariates(separate, len(table)).shape[1], column_names(separate))

    def split(self, X: ArrayLike, separate: Optional[ArrayLike], owner: str) -> tuple[Array, Array]:
        """Into points and covariates."""
        table, times = _as_inputs(X)
        if table.shape[1] != self.count:
            raise ValueError(f"X has {table.shape[1]} features, but {owner} is expecting {self.count} features as input")
        others = _as_covariates(separate, len(table))
        if others.shape[1] != self.separate_count:
            raise ValueError(f"the model was fitted with {self.separate_count} covariates, but is given {others.shape[1]}. As "
                             "covariate_columns of X they also reach pipelines and cross-validation")
        for now, fitted in (column_names(X), self.names), (column_names(separate), self.separate_names):
            if now is not None and fitted is not None and now != fitted:
                raise ValueError(f"the columns are {now}, but the model was fitted to {fitted}")
        if len(table) and times != self.times:
            raise ValueError(f"X has dates in the columns {times}, but the model was fitted with dates in {self.times}")
        by_name = self.geographic and self.names is None
        points = np.ascontiguousarray(table[:, _longitude_first(self.coordinates, column_names(X)) if by_name else self.coordinates])
        return points, np.ascontiguousarray(np.hstack([self.slopes(points), table[:, self.covariates], others]))

    def along_coordinates(self, sizes: Any, name: str) -> Optional[Array]:
        """In the library's order, from one number for all, one for each in the order of X, or a dict by columns."""
        if sizes is None:
            return None
        if not isinstance(sizes, Mapping):
            each = np.broadcast_to(one_or_each(sizes, len(self.coordinates), name), len(self.coordinates))
            sizes = dict(zip(sorted(self.coordinates), each))
        by_column = {_place_of(column, self.names, self.count, name): number(size, name) for column, size in sizes.items()}
        if not set(by_column) <= set(self.coordinates):
            raise ValueError(f"{name} names a column of covariates")
        return np.array([by_column.get(k, 0.0) for k in self.coordinates])

    def slopes(self, points: Array) -> Array:
        if self.cut_opposite is None:
            return points[:, :0]
        east = points[:, 0] - self.cut_opposite
        return np.column_stack([east - 360 * np.round(east / 360), points[:, 1:]])
