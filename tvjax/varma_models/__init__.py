"""Vector autoregressions with moving-average errors, by exact likelihood."""
