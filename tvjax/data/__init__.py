"""Calendar alignment, validation and data sets: the edge that every estimator shares."""
