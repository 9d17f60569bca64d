"""Custom derivative rules that are traced under the settings of the function that they serve."""

import functools
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import jax

from tvjax.kernels.compiling import own_settings
from tvjax.kernels.targets import assume, assumed

Out = TypeVar("Out")


class custom_jvp(Generic[Out]):
    """`jax.custom_jvp`. JAX traces a rule later, when `own_settings` and the platform have gone."""

    def __init__(self, function: Callable[..., Out], nondiff_argnums: tuple[int, ...] = ()) -> None:
        functools.update_wrapper(self, function)
        self._function, self._static = function, nondiff_argnums

    def defjvp(self, rule: Callable[..., tuple], symbolic_zeros: bool = False) -> Callable:
        """Set the rule."""
        self._rule, self._symbolic_zeros = rule, symbolic_zeros
        return rule

    def __call__(self, *args: Any) -> Out:
        platform = assumed()

        def settled(*values: Any) -> Any:
            with own_settings(), assume(platform):
                return self._rule(*values)

        function = jax.custom_jvp(self._function, self._static)
        function.defjvp(settled, symbolic_zeros=self._symbolic_zeros)
        return function(*args)
