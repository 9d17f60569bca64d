"""Estimators on a mesh of two devices, against the same calls on one. Run by test_embedding."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import P
from numpy.testing import assert_allclose

import tvjax

jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_enable_x64", True)
MESH = jax.make_mesh((2,), ("sample",))
DATA, POWERS = np.random.default_rng(0).gamma(4, size=(2, 40)), np.array([1.0, 2.0])


def estimates(data, power, scale):
    """`data` and `power` differ between devices, and `scale` is shared."""
    fit = tvjax.gmm(lambda theta, row: scale * row**power - theta, data, [1.0])
    draws = tvjax.monte_carlo(lambda key: scale * power + jax.random.normal(key), replications=3)
    return fit.params[0] + draws.mean() + tvjax.regress(data, data**2).params[1]


def by_hand(data, power, scale):
    key = jax.random.key(0)
    noise = jnp.mean(jnp.stack([jax.random.normal(jax.random.fold_in(key, i)) for i in range(3)]))
    slope = jnp.cov(data, data**2)[0, 1] / jnp.var(data**2, ddof=1)
    return scale * (jnp.mean(data**power) + power) + noise + slope


def with_gradient(mapped):
    def total(*args):
        values = mapped(*args)
        return values[0] + 3 * values[1], values

    return jax.jit(jax.grad(total, (0, 1, 2), has_aux=True))


def check(found, wanted):
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-7, atol=1e-10), found, wanted)


def on_shards(data, power, scale):
    def own(data, power, scale):
        return estimates(data[0], power[0], scale)[None]

    specs = (P("sample"), P("sample"), P())
    return jax.reshard(
        jax.shard_map(own, in_specs=specs, out_specs=P("sample"))(data, power, scale), P()
    )


wanted = with_gradient(jax.vmap(by_hand, (0, 0, None)))(DATA, POWERS, 1.5)
with jax.set_mesh(MESH):
    spread = jax.device_put((DATA, POWERS), P("sample"))
    check(with_gradient(on_shards)(*spread, 1.5), wanted)
    check(jax.jit(jax.vmap(estimates, (0, 0, None)))(*spread, 1.5), wanted[1])
    check(estimates(jax.device_put(DATA[1], P("sample")), 2.0, 1.5), wanted[1][1])
print("equal")
