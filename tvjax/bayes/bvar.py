"""The multi-country Bayesian VAR with stochastic volatility and hierarchical shrinkage."""

from collections.abc import Sequence
from typing import Any

from jax.typing import DTypeLike

from tvjax.bayes.bvar_result import BvarResult
from tvjax.bayes.bvar_run import Run, check_size, sample
from tvjax.data import options
from tvjax.data.design import check_rows
from tvjax.data.inputs import Data
from tvjax.data.padding import padded_length
from tvjax.data.precision import array_library, cast, choose_dtype, has_tracers
from tvjax.data.series import check_series, labelled_series
from tvjax.errors import InputError
from tvjax.kernels.ar1 import residual_spread
from tvjax.kernels.compiling import own_settings, self_contained
from tvjax.report.checks import checked
from tvjax.samplers.chains import CHAIN_METHODS, default_method
from tvjax.samplers.priors import Horseshoe, Minnesota, NormalGamma, NormalGammaGamma, Prior
from tvjax.samplers.var_model import GROUPINGS, VarPrior

_PRIORS = {
    "horseshoe": Horseshoe,
    "ng": NormalGamma,
    "ngg": NormalGammaGamma,
    "minnesota": Minnesota,
}
_FEWEST_ROWS = 4


@self_contained
def bvar_sv(
    y: Data,
    *,
    lags: int,
    prior: str | Prior = "horseshoe",
    countries: str | Sequence[Any] | None = None,
    grouping: str = "panel",
    impact_variance: float | None = None,
    standardize: bool = True,
    volatility: str = "stochastic",
    num_warmup: int = 2000,
    num_samples: int = 2000,
    num_chains: int = 4,
    thinning: int = 1,
    chain_method: str | None = None,
    checkpoint: Any = None,
    progress: bool | None = None,
    key: Any = 0,
    dtype: DTypeLike | None = None,
) -> BvarResult:
    """Sample a VAR with stochastic volatility by Gibbs sampling (Bai and others 2022).

    Parameters
    ----------
    y : wide columns, or a long frame with a row per date and country. It may have no gaps.
    lags : the VAR's order.
    prior : "horseshoe", "ng", "ngg", "minnesota", or a `tvjax.samplers.Prior`.
    countries : each column's country, or the name of the column or index level that holds
        them. None is one country, unless the frame is indexed by date and country.
    grouping : the blocks that share a global scale. "panel" has intercepts, own lags, other
        domestic lags, and each country's foreign lags; "csh" merges the first three; "all"
        merges them all; "equation" has a block for each. A's elements are one more.
    impact_variance : a fixed prior variance for A's elements, instead of shrinkage.
    standardize : divide each column by its AR(1) residual s.d., so that priors ignore units.
    volatility : "stochastic" or "constant".
    num_warmup, num_samples : sweeps per chain. Of the latter, one in `thinning` is kept.
    num_chains, key : chain c of a key has the same draws however many chains there are.
    chain_method : "parallel" gives each chain a device or a CPU core, and "vectorized" batches
        them on one device. The default is the latter on a single accelerator.
    checkpoint : a folder. The chains are written there as they go, and a later run picks them up.
    progress : show a bar. By default, only for a long run in a terminal or notebook.
    dtype : "float32" to opt out of float64.
    """
    shrinkage = (
        prior
        if isinstance(prior, Prior)
        else _PRIORS[options.choice("prior", prior, list(_PRIORS))]()
    )
    grouping, lags = (
        options.choice("grouping", grouping, GROUPINGS),
        options.whole_number("lags", lags, 1),
    )
    stochastic = (
        options.choice("volatility", volatility, ("stochastic", "constant")) == "stochastic"
    )
    if isinstance(shrinkage, Minnesota) and grouping != "panel":
        raise InputError("grouping does not apply to prior='minnesota', which has its own blocks.")
    if impact_variance is not None:
        impact_variance = options.scalar("impact_variance", impact_variance, positive=True)
        if not stochastic or has_tracers(impact_variance):
            raise InputError(
                "impact_variance must be a fixed number, and needs stochastic volatility."
            )
    chain_method = default_method() if chain_method is None else chain_method

    inputs, labels = labelled_series(y, countries)
    dtype, (rows, count) = choose_dtype(dtype, inputs.series), inputs.series["y"].shape
    check_rows(
        rows - lags,
        _FEWEST_ROWS,
        f"a Bayesian VAR with lags={lags}",
        "Use fewer lags or more data.",
    )
    check_size(rows, count, lags, 0, dtype.itemsize)
    if inputs.concrete:
        check_series(inputs)

    series = inputs.series["y"]
    xp = array_library(series)
    with own_settings():
        spread = residual_spread(series, xp)
        units = spread if options.flag("standardize", standardize) else xp.ones_like(spread)
        run = Run(
            series=cast(xp.pad(series / units, ((0, padded_length(rows) - rows), (0, 0))), dtype),
            units=cast(units, dtype),
            spread=cast(spread, dtype),
            prior=VarPrior.of(
                shrinkage,
                cast(2 * xp.log(spread / units), dtype),
                lags=lags,
                countries=labels,
                grouping=grouping,
                impact_variance=impact_variance,
                stochastic=stochastic,
            ),
            key=options.random_key(key),
            state=None,
            rows=rows,
            lags=lags,
            chains=options.whole_number("num_chains", num_chains, 1),
            thinning=options.whole_number("thinning", thinning, 1),
            method=options.choice("chain_method", chain_method, CHAIN_METHODS),
        )
        run, draws = sample(
            run,
            options.whole_number("num_warmup", num_warmup),
            num_samples,
            progress,
            checkpoint=checkpoint,
        )
    labelled = {"names": inputs.names["y"], "countries": labels, "_calendar": inputs.calendar}
    return checked(BvarResult(**draws, _y=cast(series, dtype), _run=run, **labelled))  # type: ignore[arg-type]
