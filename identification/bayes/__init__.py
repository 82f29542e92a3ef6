"""The estimator behind `auto`: one likelihood, stated priors, and a weighted set of models."""
