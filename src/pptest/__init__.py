"""Test any hypothesis about the coefficients of a regression with more variables than rows.

Names are imported on first use, so that `pptest --help` does not wait for Numba or pandas.
"""

import lazy_loader

from pptest.version import __version__ as __version__

# The public names are those of __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
