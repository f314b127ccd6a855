"""A kernel is an inner loop that numba compiles. These are its decorators and its types of array."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Records = NDArray[Any]  # a structured array, whose fields a kernel reads by name
Record = Any

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk.

    A kernel calls only kernels of its own file: the cache does not notice a change in another.
    """
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # there is no folder that it may write the cache to
        return cast(Function, numba.njit(error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it, where the cost of a call would dominate."""
    return cast(Function, numba.njit(error_model="numpy", inline="always")(function))
