"""Finds, ranks and records strongly lensed pairs of gravitational-wave signals."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from lenspair.errors import InputError, LenspairError, NotFoundError
from lenspair.moved import MovedModules

if TYPE_CHECKING:
    from lenspair.api import Archive, Pair, compare, open_archive

__version__ = "1.3.0"
__all__ = [
    "Archive",
    "InputError",
    "LenspairError",
    "NotFoundError",
    "Pair",
    "compare",
    "open_archive",
]

sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> Any:
    # The API loads NumPy and Numba, for which `lenspair --help` should not wait.
    if name in __all__:
        return getattr(import_module("lenspair.api"), name)
    raise AttributeError(f"module 'lenspair' has no attribute {name!r}")
