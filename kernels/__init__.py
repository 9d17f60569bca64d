"""Numerics in pure JAX, with no economics and no pandas.

Unless a docstring says otherwise, the rows of the sample are the *last* axis here, so that
the long axis is the contiguous one. Numerical failure is returned as data, never raised, and
a failed item is replaced by harmless values so that it cannot put NaN in a gradient.
"""
