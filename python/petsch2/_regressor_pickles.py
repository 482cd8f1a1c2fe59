"""A regressor that release 0.2 pickled keeps the model that it described then.

That model counts every row, takes columns by their place, and on the sphere has a trend that is linear in degrees up to a cut.
"""
from typing import Any

import numpy as np

from ._checks import Array
from ._gp import Process
from ._regressor_columns import Columns


def _middle_longitude(longitudes: Array) -> float:
    """Of the arc that leaves out the widest gap, if that is over 20 degrees shorter than the given range."""
    around = np.sort(longitudes - 360 * np.round(longitudes / 360))
    gaps = np.diff(around, prepend=around[-1] - 360)
    if np.ptp(longitudes) <= min(360, 360 - gaps.max() + 20):
        return float(longitudes.min() + longitudes.max()) / 2
    return float(around[gaps.argmax()] + (360 - gaps.max()) / 2)


def keep_trend_in_degrees(process: Process, columns: Columns) -> None:
    if process.geographic and process.trend.lower() == "linear" and process.points.shape[1] >= 2:
        columns.cut_opposite = _middle_longitude(process.points[:, 0])
        process.trend, process.covariates = "constant", np.hstack([columns.slopes(process.points), process.covariates])


def from_release_2(state: dict[str, Any]) -> dict[str, Any]:
    state = {**state, "covariate_columns": None, "keep_copies": True, "marks": "keep", "device": "cpu", "_is_of_release_2": True,
             "transform_y": None, "period": None, "season": None, "alpha": None, "normalize_y": False, "optimizer": "fmin_l_bfgs_b",
             "n_restarts_optimizer": 0, "random_state": None, "copy_X_train": True}
    if "_process" in state:
        process = state.pop("_process")
        process.keep_copies, process.marks = True, "keep"
        count, names = process.points.shape[1], state.get("feature_names_in_")
        columns = Columns(count, None if names is None else list(names), False, list(range(count)), [], [], process.covariates.shape[1],
                          state.pop("_covariate_names"))
        keep_trend_in_degrees(process, columns)
        state.update(_processes=[process], _columns=columns, _translation=None, n_copies_=0, n_skipped_=0)
    return state
