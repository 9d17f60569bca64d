"""Simulated processes with known answers, for Monte Carlo studies of the estimators."""

from tvjax.simulation.svar_designs import SvarSample, drifting_svar, simulate_svar

__all__ = ["SvarSample", "drifting_svar", "simulate_svar"]
