"""Structural VARs identified by independent, non-Gaussian shocks."""
