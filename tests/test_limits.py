import gzip
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from scipy import sparse

from pptest.data import limits, prepare, read_table
from pptest.errors import LimitError


@pytest.fixture
def one_gibibyte(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=2**30))


def test_work_past_the_available_memory_is_refused_with_the_estimate(one_gibibyte):
    limits.require_memory(2**30, "The bootstrap")
    with pytest.raises(LimitError, match=r"The bootstrap needs about 3\.0 GiB of memory, and 1\.0 GiB"):
        limits.require_memory(3 * 2**30, "The bootstrap")


@pytest.mark.parametrize(
    ("shape", "message"),
    [((10_000, 10_000), "needs about 2.2 GiB"), ((100_000, 100_000), "cells"), ((10, 2_000_000), "columns")],
)
def test_a_sparse_matrix_is_refused_before_it_is_made_dense(one_gibibyte, shape, message):
    with pytest.raises(LimitError, match=message):
        prepare(sparse.coo_array(shape), np.zeros(shape[0]))


@pytest.mark.parametrize("shape", [(200, 50_000), (1814, 10_351)])
def test_real_sizes_are_within_the_limits(one_gibibyte, shape):
    limits.require_design(*shape, "X")


@pytest.mark.parametrize(
    ("limit", "pack", "message"),
    [
        ("MAX_FILE_BYTES", bytes, "data is larger than"),
        ("MAX_FILE_BYTES", gzip.compress, "once expanded"),
        ("MAX_ROWS", bytes, "1,000 rows; the limit is 500"),
        ("MAX_CELLS", bytes, "cells; the limit is 500"),
    ],
)
def test_files_past_a_limit_are_refused(tmp_path, monkeypatch, limit, pack, message):
    (tmp_path / "data").write_bytes(pack(b"a,b\n" + b"1,2\n" * 1000))
    monkeypatch.setattr(limits, limit, 500)
    with pytest.raises(LimitError, match=message):
        read_table(tmp_path / "data")
