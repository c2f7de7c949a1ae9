"""The columns that are no predictors: the response, controls, clusters, weights and the like."""
