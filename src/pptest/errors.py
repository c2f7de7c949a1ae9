"""Every error and warning that pptest raises."""


class PPTestError(Exception):
    """Base of all pptest errors."""


class InputError(PPTestError, ValueError):
    """The data, a file or an option cannot be used as given."""


class HypothesisError(InputError):
    """A hypothesis cannot be parsed, names an unknown column, is empty or cannot be tested."""


class LimitError(InputError):
    """The work asked for is past a stated limit, or past the memory that is available."""


class SolverError(PPTestError, RuntimeError):
    """A numerical routine gave no usable answer."""


class PPTestWarning(UserWarning):
    """Base of all pptest warnings."""


class DataWarning(PPTestWarning):
    """Something in the data was set aside or limits what can be learnt."""


class ConvergenceWarning(PPTestWarning):
    """A solver stopped before it met its optimality conditions."""


class ValidityWarning(PPTestWarning):
    """The p-values may not hold their level on these data."""
