"""Arrays, frames, formulas and files into one checked, scaled data set."""

import lazy_loader

# Files and formulas import pandas, pyarrow or formulaic, which plain arrays do not need. See __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
