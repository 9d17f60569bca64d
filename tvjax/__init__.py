"""Differentiable estimators for time-varying and structural macroeconometrics, on JAX.

Every estimator is a pure JAX function, and a `bandwidth` makes it time-varying. Names load
on first use, so importing tvjax is instant and changes no JAX setting.
"""

import importlib
import os
from typing import TYPE_CHECKING

__version__ = "0.3.0"

# A clone without symlinks has small files in place of the links to kernels/ and samplers/.
if os.path.isfile(os.path.join(__path__[0], "kernels")):
    __path__.append(os.path.dirname(__path__[0]))

if TYPE_CHECKING:
    import tvjax.datasets as datasets
    import tvjax.designs as designs
    import tvjax.models as models
    import tvjax.samplers as samplers
    import tvjax.transforms as transforms
    from tvjax.bayes.bvar import bvar_sv
    from tvjax.bayes.bvar_result import BvarResult
    from tvjax.bayes.varx import VarxResult, tvp_varx
    from tvjax.cache import enable_cache
    from tvjax.errors import EstimationWarning, InputError
    from tvjax.forecasting.backtest import backtest
    from tvjax.forecasting.comparison import BacktestComparison, compare_backtests
    from tvjax.forecasting.results import BacktestResult, ForecastTest
    from tvjax.instability.bai_perron import bai_perron
    from tvjax.instability.bai_perron_results import BreaksResult, RegimeEstimates
    from tvjax.instability.bvar_iv import BvarIvResult, bvar_iv
    from tvjax.instability.dsup import dsup_critical_values, dsup_moments_test, dsup_test
    from tvjax.instability.dsup_results import DsupCriticalValues, DsupTest
    from tvjax.instability.fluctuation import FluctuationTest, fluctuation_test
    from tvjax.instability.information import RobustInstrument, information_robust_instrument
    from tvjax.kernels.status import Status
    from tvjax.moments.gmm import GmmResult, gmm
    from tvjax.moments.regress import RegressionResult, regress
    from tvjax.moments.stability import StabilityTest, gmm_stability_test
    from tvjax.nongaussian.results import NonGaussianSvarResult, ScoreTest
    from tvjax.nongaussian.rivals import RivalTests, nongaussian_rival_tests
    from tvjax.nongaussian.svar import nongaussian_svar, nongaussian_test
    from tvjax.panel.regress import panel_regress
    from tvjax.panel.results import PanelResult
    from tvjax.paths.path import parameter_path
    from tvjax.paths.results import ParameterPath, QllTest
    from tvjax.projections.gaussian import gaussian_basis
    from tvjax.projections.gaussian_results import GaussianBasisResult, GaussianParameters
    from tvjax.projections.lp import lp
    from tvjax.projections.lp_results import LpCoefficients, LpResult
    from tvjax.projections.svar_lp import svar_lp
    from tvjax.projections.svar_lp_results import SvarLpResult
    from tvjax.reading.read import read_table
    from tvjax.report.bands import Bands
    from tvjax.report.forecast import Forecast
    from tvjax.report.hypothesis import HypothesisTest
    from tvjax.report.overlay import plot_responses
    from tvjax.report.posterior import Posterior, PosteriorResponses
    from tvjax.report.simulated_forecast import SimulatedForecast
    from tvjax.rivals.results import RivalFit
    from tvjax.simulation.bootstrap import BootstrapResult, bootstrap
    from tvjax.simulation.monte_carlo import monte_carlo
    from tvjax.simulation.performance import monte_carlo_summary
    from tvjax.storage.saving import load, save
    from tvjax.svar.iv import SvarIvResult, svar_iv
    from tvjax.svar.signs import SignSvarResult, sign_svar
    from tvjax.svar.var import VarResponses, VarResult, var
    from tvjax.varma_models.results import (
        VarmaCoefficients,
        VarmaForecast,
        VarmaResponses,
        VarmaResult,
    )
    from tvjax.varma_models.varma import varma

_SUBMODULES = ("datasets", "designs", "models", "samplers", "transforms")
_HOMES = {
    "bayes.bvar": ("bvar_sv",),
    "bayes.bvar_result": ("BvarResult",),
    "bayes.varx": ("VarxResult", "tvp_varx"),
    "cache": ("enable_cache",),
    "errors": ("EstimationWarning", "InputError"),
    "forecasting.backtest": ("backtest",),
    "forecasting.comparison": ("BacktestComparison", "compare_backtests"),
    "forecasting.results": ("BacktestResult", "ForecastTest"),
    "instability.bai_perron": ("bai_perron",),
    "instability.bai_perron_results": ("BreaksResult", "RegimeEstimates"),
    "instability.bvar_iv": ("BvarIvResult", "bvar_iv"),
    "instability.dsup": ("dsup_critical_values", "dsup_moments_test", "dsup_test"),
    "instability.dsup_results": ("DsupCriticalValues", "DsupTest"),
    "instability.fluctuation": ("FluctuationTest", "fluctuation_test"),
    "instability.information": ("RobustInstrument", "information_robust_instrument"),
    "kernels.status": ("Status",),
    "moments.gmm": ("GmmResult", "gmm"),
    "moments.regress": ("RegressionResult", "regress"),
    "moments.stability": ("StabilityTest", "gmm_stability_test"),
    "nongaussian.results": ("NonGaussianSvarResult", "ScoreTest"),
    "nongaussian.rivals": ("RivalTests", "nongaussian_rival_tests"),
    "nongaussian.svar": ("nongaussian_svar", "nongaussian_test"),
    "panel.regress": ("panel_regress",),
    "panel.results": ("PanelResult",),
    "paths.path": ("parameter_path",),
    "paths.results": ("ParameterPath", "QllTest"),
    "projections.gaussian": ("gaussian_basis",),
    "projections.gaussian_results": ("GaussianBasisResult", "GaussianParameters"),
    "projections.lp": ("lp",),
    "projections.lp_results": ("LpCoefficients", "LpResult"),
    "projections.svar_lp": ("svar_lp",),
    "projections.svar_lp_results": ("SvarLpResult",),
    "reading.read": ("read_table",),
    "report.bands": ("Bands",),
    "report.forecast": ("Forecast",),
    "report.hypothesis": ("HypothesisTest",),
    "report.overlay": ("plot_responses",),
    "report.posterior": ("Posterior", "PosteriorResponses"),
    "report.simulated_forecast": ("SimulatedForecast",),
    "rivals.results": ("RivalFit",),
    "simulation.bootstrap": ("BootstrapResult", "bootstrap"),
    "simulation.monte_carlo": ("monte_carlo",),
    "simulation.performance": ("monte_carlo_summary",),
    "storage.saving": ("load", "save"),
    "svar.iv": ("SvarIvResult", "svar_iv"),
    "svar.signs": ("SignSvarResult", "sign_svar"),
    "svar.var": ("VarResponses", "VarResult", "var"),
    "varma_models.results": ("VarmaCoefficients", "VarmaForecast", "VarmaResponses", "VarmaResult"),
    "varma_models.varma": ("varma",),
}

__all__ = [
    "BacktestComparison",
    "BacktestResult",
    "Bands",
    "BootstrapResult",
    "BreaksResult",
    "BvarIvResult",
    "BvarResult",
    "DsupCriticalValues",
    "DsupTest",
    "EstimationWarning",
    "FluctuationTest",
    "Forecast",
    "ForecastTest",
    "GaussianBasisResult",
    "GaussianParameters",
    "GmmResult",
    "HypothesisTest",
    "InputError",
    "LpCoefficients",
    "LpResult",
    "NonGaussianSvarResult",
    "PanelResult",
    "ParameterPath",
    "Posterior",
    "PosteriorResponses",
    "QllTest",
    "RegimeEstimates",
    "RegressionResult",
    "RivalFit",
    "RivalTests",
    "RobustInstrument",
    "ScoreTest",
    "SignSvarResult",
    "SimulatedForecast",
    "StabilityTest",
    "Status",
    "SvarIvResult",
    "SvarLpResult",
    "VarResponses",
    "VarResult",
    "VarmaCoefficients",
    "VarmaForecast",
    "VarmaResponses",
    "VarmaResult",
    "VarxResult",
    "backtest",
    "bai_perron",
    "bootstrap",
    "bvar_iv",
    "bvar_sv",
    "compare_backtests",
    "datasets",
    "designs",
    "dsup_critical_values",
    "dsup_moments_test",
    "dsup_test",
    "enable_cache",
    "fluctuation_test",
    "gaussian_basis",
    "gmm",
    "gmm_stability_test",
    "information_robust_instrument",
    "load",
    "lp",
    "models",
    "monte_carlo",
    "monte_carlo_summary",
    "nongaussian_rival_tests",
    "nongaussian_svar",
    "nongaussian_test",
    "panel_regress",
    "parameter_path",
    "plot_responses",
    "read_table",
    "regress",
    "samplers",
    "save",
    "sign_svar",
    "svar_iv",
    "svar_lp",
    "transforms",
    "tvp_varx",
    "var",
    "varma",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return importlib.import_module(f"tvjax.{name}")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"tvjax.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'tvjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
