import pytest

from pptest.procedures.tests import betamin_inside


@pytest.fixture
def short_betamin_search(monkeypatch):
    """An interval repeats the search at each of some 25 bounds."""
    monkeypatch.setattr(betamin_inside, "MOST_MODELS", 2)
