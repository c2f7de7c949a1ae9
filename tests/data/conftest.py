import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def panel():
    """Twelve firms over five years, in shuffled order."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((60, 3)), columns=["y", "a", "b"])
    frame["firm"] = [f"f{row // 5:02}" for row in range(60)]
    frame["year"] = 2000 + np.arange(60) % 5
    frame["w"] = rng.integers(3, 9, 60).astype(float)
    return frame.iloc[rng.permutation(60)].reset_index(drop=True)
