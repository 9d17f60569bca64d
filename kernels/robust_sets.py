"""Anderson-Rubin sets with several instruments, which have no closed form."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from tvjax.kernels.bands import EMPTY, INTERVAL, TWO_RAYS, WHOLE_LINE
from tvjax.kernels.linalg import spd_inverses

_ANGLES = 256
_BISECTIONS = 45


def overidentified_set(
    a: Float[Array, " r"],
    on_a: Float[Array, "r sums"],
    b: Float[Array, " r"],
    on_b: Float[Array, "r sums"],
    critical: Array,
    guess: Array,
    exact: Array,
) -> tuple[Array, Array, Array]:
    """The λ at which a Wald test accepts a - λb = 0: the ends and shape, with no gradient.

    `on_a` and `on_b` are moving sums of influence terms, and `guess` is a point estimate, which
    is the whole set if `exact`. The line is searched as a circle of angles, so that infinity is
    a point like any other. A set in more pieces than its shape can express is filled in, except
    for the widest gap between two rays.
    """
    a, on_a, b, on_b, guess = lax.stop_gradient((a, on_a, b, on_b, guess))
    a, on_a = a - guess * b, on_a - guess * on_b
    precision = spd_inverses((on_a @ on_a.T)[..., None])[0][..., 0]
    # The unit is about a standard error, or less if the instruments are weak.
    unit = lax.rsqrt(b @ precision @ b + jnp.sum(precision * (on_b @ on_b.T)))
    b, on_b = unit * b, unit * on_b
    aa, ab, bb = ((x @ y.T)[..., None] for x, y in ((on_a, on_a), (on_a, on_b), (on_b, on_b)))

    def accepts(angles: Array) -> Array:
        cos, sin = jnp.cos(angles), jnp.sin(angles)
        gap = a[:, None] * cos - b[:, None] * sin
        inverse, ok = spd_inverses(aa * cos**2 - (ab + ab.swapaxes(0, 1)) * cos * sin + bb * sin**2)
        return ok & (jnp.sum(gap[:, None] * inverse * gap, axis=(0, 1)) <= critical)

    angles = jnp.asarray(np.linspace(-np.pi / 2, np.pi / 2, _ANGLES + 1), a.dtype)
    inside, places = accepts(angles), jnp.arange(_ANGLES + 1)
    inside = inside.at[-1].set(inside[0])
    unbounded = inside[0]
    before = lax.cummax(jnp.where(inside, places, 0))
    after = lax.cummin(jnp.where(inside, places, _ANGLES), reverse=True)
    widest = jnp.argmax(after - before)
    members = jnp.where(
        unbounded, jnp.stack([before[widest], after[widest]]), jnp.stack([after[0], before[-1]])
    )
    outwards = jnp.where(unbounded, 1, -1) * jnp.array([1, -1])

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        accepted = accepts(middle)
        return jnp.where(accepted, middle, bracket[0]), jnp.where(accepted, bracket[1], middle)

    ends = lax.fori_loop(0, _BISECTIONS, halve, (angles[members], angles[members + outwards]))[0]
    shape = jnp.where(unbounded, TWO_RAYS, INTERVAL)
    shape = jnp.where(inside.all(), WHOLE_LINE, jnp.where(inside.any(), shape, EMPTY))
    ends = jnp.where(shape == EMPTY, jnp.nan, guess + unit * jnp.tan(ends))
    ends = jnp.where(shape == WHOLE_LINE, jnp.array([-np.inf, np.inf], a.dtype), ends)
    lower, upper = jnp.where(exact, guess, ends)
    return lower, upper, jnp.where(exact, INTERVAL, shape)
