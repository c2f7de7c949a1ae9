import sys

import pytest
from numba import njit
from numba.core import caching

from pptest.solvers.kernels import kernel


def test_a_kernel_compiles_where_no_cache_can_be_written(monkeypatch):
    def unwritable(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", unwritable)
    assert kernel(lambda x: x + 1)(1) == 2


@pytest.mark.parametrize(
    ("module", "terminal", "shown"),
    [("pptest.solvers.x", True, True), ("pptest.solvers.x", False, False), ("x", True, False)],
)
def test_compiling_is_announced_for_our_kernels_on_a_terminal(module, terminal, shown, capsys, monkeypatch):
    def double(x):
        return 2 * x

    double.__module__ = module
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setitem(sys.modules, module, sys.modules["pptest.solvers"])
    assert njit(double)(2) == 4
    assert ("compiling" in capsys.readouterr().err) == shown
