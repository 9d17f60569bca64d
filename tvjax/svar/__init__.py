"""Vector autoregressions, reduced-form and structural."""
