"""Ready models: moment conditions that need no starting values, and forecasting models."""

from tvjax.moments.ready_models import (
    arch,
    euler,
    gravity,
    hansen_jagannathan,
    linear_iv,
    linear_sdf,
    ma1,
)
from tvjax.rivals.cfavar import cfavar
from tvjax.rivals.cvar import cvar
from tvjax.rivals.factor_panel import factor_panel
from tvjax.rivals.gvar import gvar
from tvjax.rivals.ssss import ssss
from tvjax.rivals.univariate import ar_sv, ucsv

__all__ = [
    "ar_sv",
    "arch",
    "cfavar",
    "cvar",
    "euler",
    "factor_panel",
    "gravity",
    "gvar",
    "hansen_jagannathan",
    "linear_iv",
    "linear_sdf",
    "ma1",
    "ssss",
    "ucsv",
]
