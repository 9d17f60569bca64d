"""Simulated processes with known answers, for Monte Carlo studies of the estimators."""

from tvjax.simulation.factor_calibration import calibrate_factor_model
from tvjax.simulation.factor_designs import FactorModel, FactorSample, dynamic_factor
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
from tvjax.simulation.nongaussian_designs import (
    SHOCK_DISTRIBUTIONS,
    NonGaussianSample,
    nongaussian_var,
)
from tvjax.simulation.panel_designs import PanelSample, heterogeneous_panel, random_walk_panel
from tvjax.simulation.svar_designs import SvarSample, drifting_svar, simulate_svar

__all__ = [
    "SHOCK_DISTRIBUTIONS",
    "FactorModel",
    "FactorSample",
    "HeteroskedasticSample",
    "NonGaussianSample",
    "PanelSample",
    "SvarSample",
    "calibrate_factor_model",
    "cointegrated_var",
    "drifting_arch",
    "drifting_euler",
    "drifting_gravity",
    "drifting_iv",
    "drifting_ma1",
    "drifting_sdf",
    "drifting_svar",
    "dynamic_factor",
    "heterogeneous_panel",
    "nongaussian_var",
    "random_walk_iv",
    "random_walk_panel",
    "simulate_svar",
    "trending_var",
]
