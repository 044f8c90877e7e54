"""How the kernel's plain functions become machine code."""

import hashlib
from collections.abc import Callable
from enum import EnumType
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# The kernel allocates nothing, so it needs no reference counts.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_registered: list[Callable[..., Any]] = []


def jitable(function: Function) -> Function:
    """Let compiled code call this function. To Python it stays what it was."""
    register_jitable(no_cpython_wrapper=True, **_OPTIONS)(function)
    _registered.append(function)
    return function


def compiled(function: Callable[[Any], None]) -> Callable[[Any], object]:
    """An entry point, compiled on first use, that lets other threads run meanwhile.

    Numba's cache notices edits to the entry point's own file only. It does look at a closure's
    values, so a digest of all that may be called makes it notice the rest.
    """
    jitable(function)
    digest = _digest()

    def entry(argument: Any) -> int:
        function(argument)
        return digest

    njit: Callable[..., Callable[[object], Callable[[Any], object]]] = numba.njit
    try:
        return njit(cache=True, nogil=True, **_OPTIONS)(entry)
    except RuntimeError:  # Neither the package nor the home directory can be written to.
        return njit(nogil=True, **_OPTIONS)(entry)


def _digest() -> int:
    digest = hashlib.sha256()
    for function in _registered:
        code = function.__code__
        constants = [function.__globals__.get(name) for name in code.co_names]
        numbers = [value for value in constants if isinstance(value, int | float)]
        enums: list[object] = [
            value.__members__ for value in constants if isinstance(value, EnumType)
        ]
        digest.update(repr((code.co_code, code.co_names, code.co_consts, numbers, enums)).encode())
    return int.from_bytes(digest.digest()[:4])
