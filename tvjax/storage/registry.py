"""The classes that a saved file may hold. A file gives a name, and only this table gives code.

A name and its fields are part of the file format: a class may move, but its name here stays.
"""

import dataclasses
import importlib

_HOMES = {
    "bayes.bvar_result": ("BvarResult",),
    "bayes.bvar_run": ("Run",),
    "bayes.varx": ("VarxResult",),
    "data.calendar": ("Calendar",),
    "data.context": ("Context", "CrossValidation"),
    "data.stand_ins": ("NamedPrior", "TabulatedKernel"),
    "forecasting.comparison": ("BacktestComparison",),
    "forecasting.results": ("BacktestResult", "ForecastTest"),
    "instability.bai_perron_results": ("BreaksResult", "RegimeEstimates"),
    "instability.dsup_results": ("DsupCriticalValues", "DsupTest"),
    "instability.bvar_iv": ("BvarIvResult",),
    "instability.fluctuation": ("FluctuationTest",),
    "instability.information": ("RobustInstrument",),
    "kernels.windows": ("Sample", "Smoother"),
    "moments.gmm": ("GmmResult",),
    "moments.local_gmm": ("Problem",),
    "moments.regress": ("RegressionResult",),
    "moments.stability": ("StabilityTest",),
    "nongaussian.core": ("ScoreSpec",),
    "nongaussian.impacts": ("ImpactModel",),
    "nongaussian.reduced_form": ("WhitenedVar",),
    "nongaussian.results": ("NonGaussianSvarResult", "ScoreTest"),
    "nongaussian.rivals": ("RivalTests",),
    "panel.core": ("PanelSpec",),
    "panel.results": ("PanelResult",),
    "paths.results": ("ParameterPath", "QllTest"),
    "projections.design": ("LpSpec",),
    "projections.gaussian_core": ("BasisSpec",),
    "projections.gaussian_input": ("Curves",),
    "projections.gaussian_results": ("GaussianBasisResult", "GaussianParameters"),
    "projections.lp_results": ("LpCoefficients", "LpResult"),
    "projections.svar_lp_fit": ("SvarLpSpec",),
    "projections.svar_lp_results": ("SvarLpResult",),
    "report.bands": ("Bands",),
    "report.forecast": ("Forecast",),
    "report.hypothesis": ("HypothesisTest",),
    "report.posterior": ("Posterior", "PosteriorResponses"),
    "report.simulated_forecast": ("SimulatedForecast",),
    "rivals.paths": ("Layout",),
    "rivals.results": ("RivalFit", "RivalForecast"),
    "samplers.gibbs_kernel": ("GibbsState",),
    "samplers.priors": ("Blocks", "Horseshoe", "Minnesota", "NormalGamma", "NormalGammaGamma"),
    "samplers.var_gibbs": ("VarState",),
    "samplers.var_model": ("VarPrior",),
    "simulation.bootstrap": ("BootstrapResult",),
    "simulation.factor_designs": ("FactorModel", "FactorSample"),
    "simulation.gmm_designs": (
        "EulerSample",
        "GravitySample",
        "IvSample",
        "SdfSample",
        "SeriesSample",
    ),
    "simulation.lp_designs": ("HeteroskedasticSample",),
    "simulation.nongaussian_designs": ("NonGaussianSample",),
    "simulation.panel_designs": ("PanelSample",),
    "simulation.svar_designs": ("SvarSample",),
    "svar.iv": ("SvarIvResult",),
    "svar.iv_core": ("IvSpec",),
    "svar.signs": ("SignSvarResult",),
    "svar.var": ("VarResponses", "VarResult"),
    "varma_models.results": ("VarmaCoefficients", "VarmaForecast", "VarmaResponses", "VarmaResult"),
}

MODULES = {name: f"tvjax.{home}" for home, names in _HOMES.items() for name in names}


def class_named(name: str) -> type:
    """The registered class. Its family is imported only now."""
    return getattr(importlib.import_module(MODULES[name]), name)


def is_registered(cls: type) -> bool:
    """Whether `cls` itself is in the table; a subclass or a namesake is not."""
    return cls.__name__ in MODULES and class_named(cls.__name__) is cls


def field_names(cls: type) -> list[str]:
    """The fields of a module, a dataclass or a named tuple."""
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(cls._fields)  # type: ignore[attr-defined]
