"""Writes 0.2.pickle, when it is run with that release: regressors, fitted and not, with their data and their predictions."""
import pickle
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import petsch2

assert petsch2.__version__ == "0.2.0"
warnings.simplefilter("ignore")
random = np.random.default_rng(0)
COUNT, TARGETS = 40, 8
plane, box = random.random((COUNT + TARGETS, 2)), random.random((COUNT + TARGETS, 3))
values = np.sin(9 * plane[:, 0]) + plane[:, 1] + 0.1 * random.standard_normal(COUNT + TARGETS)
region = plane * [30, 10] + [170, 50]
region[:, 0] -= 360 * (region[:, 0] > 180)
region[-2:] = [[10, 0], [60, 89]]
copied = np.r_[np.arange(COUNT - 10), np.arange(10), np.arange(COUNT, COUNT + TARGETS)]
given = {"length": 0.3, "variance": 1, "nugget": 0.01, "optimize": False}

CASES: dict[str, Any] = {
    "default": ({}, plane, values, None),
    "guessed": ({"optimize": False, "length": 0.2}, plane, values, None),
    "axes_linear_restricted": ({"anisotropic": True, "trend": "linear", "restricted": True}, plane, values, None),
    "rotated_sum": ({"kernel": ("matern", "exponential"), "length": ([0.3, 0.5], 0.05), "anisotropic": "rotated", "angle": (20, 0),
                     "optimize": False, "trend": None}, plane, values, None),
    "covariates": ({}, plane, values, box[:, :2]),
    "copied_rows": (given, plane[copied], values[copied], None),
    "marks": (given, plane, np.where(np.arange(len(values)) == 3, -9999, values), None),
    "date_line": ({"geographic": True, "trend": "linear"}, region, values, box[:, 0]),
    "globe": ({"geographic": True, "trend": "linear"}, plane * [360, 180] - [0, 90], values, None),
    "time_in_kilometres": ({"geographic": True}, np.column_stack([region, 300 * box[:, 0]]), values, None),
    "time_and_trend": ({"geographic": True, "anisotropic": True, "trend": "linear", "length": 400, "optimize": False},
                       np.column_stack([region, 300 * box[:, 0]]), values, None),
}


def record(settings: Any, X: Any, y: Any, covariates: Any) -> dict[str, Any]:
    own, theirs = (None, None) if covariates is None else (covariates[:COUNT], covariates[COUNT:])
    noise = np.linspace(0, 0.01, COUNT) if "restricted" in settings else None
    data: Any = {"X": X[:COUNT], "y": y[:COUNT], "noise": noise, "covariates": own}
    model = petsch2.GaussianProcessRegressor(**settings)
    unfitted = pickle.dumps(model)
    targets: Any = {"X": X[COUNT:], "covariates": theirs}
    return {"unfitted": unfitted, "fitted": pickle.dumps(model.fit(**data)), "data": data, "targets": targets,
            "predicted": model.predict(return_std=True, **targets), "likelihood": model.log_marginal_likelihood()}


def latitude_first() -> dict[str, Any]:
    table = pandas.DataFrame(plane * 40, columns=["latitude", "longitude"])
    model = petsch2.GaussianProcessRegressor(geographic=True).fit(table[:COUNT], values[:COUNT])
    return {"fitted": pickle.dumps(model), "targets": {"X": table[COUNT:].to_numpy()},
            "predicted": model.predict(table[COUNT:], True), "likelihood": model.log_marginal_likelihood()}


records = {name: record(*case) for name, case in CASES.items()}
Path(__file__).with_name("0.2.pickle").write_bytes(pickle.dumps({**records, "latitude_first": latitude_first()}))
