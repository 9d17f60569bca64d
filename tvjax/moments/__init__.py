"""Estimators defined by moment conditions."""
