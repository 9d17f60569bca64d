"""Gibbs samplers as pure functions and as NumPyro kernels, for those who drive their own chains."""

from tvjax.samplers.gibbs_kernel import GibbsKernel, VarGibbs
from tvjax.samplers.priors import Blocks, Horseshoe, Minnesota, NormalGamma, NormalGammaGamma, Prior
from tvjax.samplers.var_gibbs import VarState, start_state, sweep
from tvjax.samplers.var_model import VarData, VarPrior
from tvjax.samplers.var_program import var_program
from tvjax.samplers.variates import log_gamma, log_gig
from tvjax.samplers.varx import VarxData, VarxGibbs

__all__ = [
    "Blocks",
    "GibbsKernel",
    "Horseshoe",
    "Minnesota",
    "NormalGamma",
    "NormalGammaGamma",
    "Prior",
    "VarData",
    "VarGibbs",
    "VarPrior",
    "VarState",
    "VarxData",
    "VarxGibbs",
    "log_gamma",
    "log_gig",
    "start_state",
    "sweep",
    "var_program",
]
