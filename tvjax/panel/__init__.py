"""Heterogeneous panels, with coefficients that may drift."""
