"""Write data.csv: 100 rows, 300 columns, and a response y that depends on x0, x100 and x200.

x200 and its two neighbours are nearly alike, as linked markers or co-expressed genes are.
"""

import numpy as np
import pandas as pd

rng = np.random.default_rng(0)
X = rng.normal(size=(100, 300))
X[:, 199:202] = X[:, [200]] + 0.05 * rng.normal(size=(100, 3))
y = X[:, [0, 100, 200]].sum(axis=1) + rng.normal(size=100)
pd.DataFrame(X).add_prefix("x").assign(y=y).round(4).to_csv("data.csv", index=False)
