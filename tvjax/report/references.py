"""The papers behind each result's method."""

from typing import Any

PAPERS = {
    "antolin": "Antolín-Díaz, J. and Rubio-Ramírez, J. F. (2018). Narrative sign restrictions for "
    "SVARs. American Economic Review.",
    "bai": "Bai, Y. (2022). Essays in econometric analysis. PhD thesis, Bocconi University.",
    "bai_perron": "Bai, J. and Perron, P. (1998). Estimating and testing linear models with "
    "multiple structural changes. Econometrica.",
    "barnichon": "Barnichon, R. and Matthes, C. (2018). Functional approximation of impulse "
    "responses. Journal of Monetary Economics.",
    "braun": "Braun, R., Kapetanios, G. and Marcellino, M. (2025). Nonparametric time varying "
    "IV-SVARs: estimation and inference. Finance and Economics Discussion Series, Federal "
    "Reserve Board.",
    "canova": "Canova, F. and Ciccarelli, M. (2009). Estimating multicountry VAR models. "
    "International Economic Review.",
    "carriero": "Carriero, A., Chan, J., Clark, T. E. and Marcellino, M. (2022). Corrigendum to "
    "“Large Bayesian vector autoregressions with stochastic volatility and non-conjugate "
    "priors”. Journal of Econometrics.",
    "diebold": "Diebold, F. X. and Mariano, R. S. (1995). Comparing predictive accuracy. Journal "
    "of Business & Economic Statistics.",
    "elliott": "Elliott, G. and Müller, U. K. (2006). Efficient tests for general persistent time "
    "variation in regression coefficients. Review of Economic Studies.",
    "flores": "Flores, J. (2022). Essays in time series econometrics. PhD thesis, Universitat "
    "Pompeu Fabra.",
    "gafarov": "Gafarov, B., Karamysheva, M., Polbin, A. and Skrobotov, A. (2024). Wild inference "
    "for wild SVARs with application to heteroscedasticity-based IV. Working paper.",
    "giacomini": "Giacomini, R. and Rossi, B. (2010). Forecast comparisons in unstable "
    "environments. Journal of Applied Econometrics.",
    "giannone": "Giannone, D., Lenza, M. and Primiceri, G. E. (2015). Prior selection for vector "
    "autoregressions. Review of Economics and Statistics.",
    "gourieroux": "Gouriéroux, C., Monfort, A. and Renne, J.-P. (2017). Statistical inference for "
    "independent component analysis: application to structural VAR models. Journal of "
    "Econometrics.",
    "hansen": "Hansen, L. P. (1982). Large sample properties of generalized method of moments "
    "estimators. Econometrica.",
    "hoesch": "Hoesch, L. (2021). Essays in macroeconometrics. PhD thesis, Universitat Pompeu "
    "Fabra.",
    "jorda": "Jordà, Ò. (2005). Estimation and inference of impulse responses by local "
    "projections. American Economic Review.",
    "koop": "Koop, G. and Korobilis, D. (2016). Model uncertainty in panel vector autoregressive "
    "models. European Economic Review.",
    "lanne": "Lanne, M. and Luoto, J. (2020). GMM estimation of non-Gaussian structural vector "
    "autoregression. Journal of Business & Economic Statistics.",
    "miranda": "Miranda-Agrippino, S. and Ricco, G. (2021). The transmission of monetary policy "
    "shocks. American Economic Journal: Macroeconomics.",
    "montiel": "Montiel Olea, J. L., Stock, J. H. and Watson, M. W. (2021). Inference in "
    "structural vector autoregressions identified with an external instrument. Journal of "
    "Econometrics.",
    "muller": "Müller, U. K. and Petalas, P.-E. (2010). Efficient estimation of the parameter path "
    "in unstable time series models. Review of Economic Studies.",
    "newey": "Newey, W. and West, K. (1987). A simple, positive semi-definite, heteroskedasticity "
    "and autocorrelation consistent covariance matrix. Econometrica.",
    "paul": "Paul, P. (2020). The time-varying effect of monetary policy on asset prices. Review "
    "of Economics and Statistics.",
    "pesaran": "Pesaran, M. H. and Timmermann, A. (1992). A simple nonparametric test of "
    "predictive performance. Journal of Business & Economic Statistics.",
    "rossi": "Rossi, B. and Sekhposyan, T. (2016). Forecast rationality tests in the presence of "
    "instabilities, with applications to Federal Reserve and survey forecasts. Journal of "
    "Applied Econometrics.",
    "shao": "Shao, X. (2010). The dependent wild bootstrap. Journal of the American Statistical "
    "Association.",
    "stock": "Stock, J. H. and Watson, M. W. (2007). Why has US inflation become harder to "
    "forecast? Journal of Money, Credit and Banking.",
    "uhlig": "Uhlig, H. (2005). What are the effects of monetary policy on output? Results from an "
    "agnostic identification procedure. Journal of Monetary Economics.",
}

# By the name of a result's class. Classes that several methods share, such as `Forecast`, have no
# papers of their own: ask the fit that they came from.
_METHODS = {
    "BacktestComparison": ("diebold", "bai"),
    "BacktestResult": ("bai",),
    "BreaksResult": ("bai_perron",),
    "BvarIvResult": ("giannone", "miranda", "hoesch"),
    "BvarResult": ("bai", "carriero"),
    "DsupCriticalValues": ("hoesch",),
    "DsupTest": ("hoesch",),
    "FluctuationTest": ("giacomini", "rossi", "hoesch"),
    "GaussianBasisResult": ("barnichon", "flores"),
    "GaussianParameters": ("barnichon", "flores"),
    "GmmResult": ("hansen",),
    "LpCoefficients": ("jorda",),
    "LpResult": ("jorda",),
    "NonGaussianSvarResult": ("hoesch",),
    "PanelResult": ("bai",),
    "ParameterPath": ("muller",),
    "QllTest": ("elliott",),
    "RegimeEstimates": ("bai_perron",),
    "RegressionResult": ("newey",),
    "RivalFit": ("bai",),
    "RivalTests": ("gourieroux", "lanne", "hoesch"),
    "RobustInstrument": ("miranda", "hoesch"),
    "ScoreTest": ("hoesch",),
    "SignSvarResult": ("uhlig", "antolin"),
    "StabilityTest": ("bai",),
    "SvarIvResult": ("montiel",),
    "SvarLpResult": ("gafarov", "shao"),
    "VarResponses": ("newey",),
    "VarResult": ("newey",),
    "VarmaCoefficients": ("flores",),
    "VarmaForecast": ("flores",),
    "VarmaResponses": ("flores",),
    "VarmaResult": ("flores",),
    "VarxResult": ("paul", "braun"),
}
_WITH_BANDWIDTH = {
    "GmmResult": ("flores", "bai"),
    "LpCoefficients": ("flores",),
    "LpResult": ("flores",),
    **dict.fromkeys(("RegressionResult", "SvarIvResult", "VarResponses", "VarResult"), ("braun",)),
}
# Forecasting models and forecast tests share a class each, and differ by a word in their titles.
_TITLED = {
    "coefficient factors": "canova",
    "search": "koop",
    "Trends in noise": "stock",
    "Diebold": "diebold",
    "Pesaran": "pesaran",
}


def references_of(result: Any) -> list[str]:
    """Citations for the method that gave `result`."""
    name = type(result).__name__
    keys = list(_METHODS.get(name, ()))
    if name in _WITH_BANDWIDTH and result.bandwidth is not None:
        keys += _WITH_BANDWIDTH[name]
    if name in ("RivalFit", "ForecastTest"):
        keys += [key for word, key in _TITLED.items() if word in result._title()]
    return [PAPERS[key] for key in keys]
