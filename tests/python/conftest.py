"""Fixtures that several files use."""
import pytest
from petsch2 import _rbf


@pytest.fixture
def compressed(monkeypatch: pytest.MonkeyPatch) -> None:
    """Leaves RBFInterpolator no way but MATH2, for the solve and for the sums."""
    for limit in "_MOST_DENSE_POINTS", "_FEW", "_DIRECT_ENTRIES":
        monkeypatch.setattr(_rbf, limit, 0)
