"""How the base classes make nulls that are defined on top of them: `a | b`, `a & b`, text and a user's object.

`pptest.nulls` fills this in once all of them exist, so that no file imports its own subclasses.
"""

from collections.abc import Callable
from typing import Any, Literal

BUILDERS: dict[Literal["union", "intersection", "text", "custom"], Callable[..., Any]] = {}
