import os
import stat

import pandas as pd
import pytest

import pptest as pp
from pptest.writing import replacing

TABLE = pd.DataFrame({"estimate": [-1.5, 2.0]}, pd.Index(["=1+1", "@a"], name="name"))


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
@pytest.mark.parametrize("mode", [0o600, 0o640])
def test_a_replacement_is_never_more_open_than_the_older_file(tmp_path, mode):
    path = tmp_path / "private"
    path.touch()
    path.chmod(mode)
    with replacing(path) as handle:
        assert stat.S_IMODE(os.fstat(handle.fileno()).st_mode) & ~mode == 0
    assert stat.S_IMODE(path.stat().st_mode) == mode


@pytest.mark.parametrize(
    "table",
    [TABLE, TABLE.T, TABLE.reset_index(), TABLE.reset_index().astype({"name": "category"}), TABLE.stack().to_frame()],
)
def test_no_text_in_a_table_is_written_as_a_formula(tmp_path, table):
    before = table.copy()
    pp.write_table(table, tmp_path / "table.csv")
    cells = (tmp_path / "table.csv").read_text().replace("\n", ",").split(",")
    assert {"'=1+1", "'@a", "-1.5"} <= set(cells)
    pd.testing.assert_frame_equal(table, before)
