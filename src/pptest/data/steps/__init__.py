"""Optional steps that prepare the predictors. None of them sees the response."""
