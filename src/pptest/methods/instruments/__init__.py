"""One endogenous treatment and its instruments, cleared of the other columns."""
