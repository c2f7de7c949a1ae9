"""Pictures of a fit and of its results. Each names a few leading columns, however many there are."""
