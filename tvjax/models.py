"""Ready models, which take a user's series and need no starting values."""

from tvjax.moments.ready_models import (
    arch,
    euler,
    gravity,
    hansen_jagannathan,
    linear_iv,
    linear_sdf,
    ma1,
)

__all__ = ["arch", "euler", "gravity", "hansen_jagannathan", "linear_iv", "linear_sdf", "ma1"]
