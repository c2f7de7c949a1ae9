from numba.core import caching

from pptest.solvers.kernels import kernel


def test_a_kernel_compiles_where_no_cache_can_be_written(monkeypatch):
    def unwritable(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", unwritable)
    assert kernel(lambda x: x + 1)(1) == 2
