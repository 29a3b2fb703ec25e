"""Linear/Ridge expansions: u(x) ≈ Σ αᵢ φᵢ(x) + Σ cⱼ vⱼ(aⱼ·x + bⱼ).

The names in `__all__` are the public library; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lrx.errors import ComputationError, InputError
from lrx.version import __version__

if TYPE_CHECKING:
    from lrx.api import fit, train
    from lrx.report.loading import load

__all__ = ["ComputationError", "InputError", "__version__", "fit", "load", "train"]

# Loaded on first use: the command line starts without NumPy, and a model loads without Numba.
_HOMES = {"fit": "lrx.api", "train": "lrx.api", "load": "lrx.report.loading"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lrx' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
