"""Simulated processes with known answers, for Monte Carlo studies of the estimators."""

from tvjax.simulation.gmm_designs import (
    drifting_arch,
    drifting_euler,
    drifting_gravity,
    drifting_iv,
    drifting_ma1,
    drifting_sdf,
    random_walk_iv,
)
from tvjax.simulation.lp_designs import HeteroskedasticSample, cointegrated_var, trending_var
from tvjax.simulation.panel_designs import PanelSample, heterogeneous_panel, random_walk_panel
from tvjax.simulation.svar_designs import SvarSample, drifting_svar, simulate_svar

__all__ = [
    "HeteroskedasticSample",
    "PanelSample",
    "SvarSample",
    "cointegrated_var",
    "drifting_arch",
    "drifting_euler",
    "drifting_gravity",
    "drifting_iv",
    "drifting_ma1",
    "drifting_sdf",
    "drifting_svar",
    "heterogeneous_panel",
    "random_walk_iv",
    "random_walk_panel",
    "simulate_svar",
    "trending_var",
]
