"""SciPy's installed tests of its RBFInterpolator, but for those of local interpolants, run against ours."""
from typing import Any

import petsch2
import pytest
from scipy.interpolate.tests import test_rbfinterp as theirs


class TestOurs(theirs.TestRBFInterpolatorNeighborsNone):
    def build(self, *arguments: Any, **keywords: Any) -> petsch2.RBFInterpolator:
        return petsch2.RBFInterpolator(*arguments, **keywords)


@pytest.mark.usefixtures("compressed")
class TestOursWithoutLapack(TestOurs):
    """Their problems are small, and would all be solved densely."""

    test_degree_warning = test_minus_one_degree = None  # which are of indefinite systems
