"""The models that a large Bayesian VAR is usually compared with."""
