"""How close a city's roads are to their tipping point.

The public surface is the `mfdstream` command, the topics, and the names in `__all__`, which
docs/python.md describes. No module here is public.
"""

from typing import TYPE_CHECKING

from mfdstream.errors import InputError

if TYPE_CHECKING:
    from mfdstream.api import Model, fit, replay, report, validate

__all__ = ["InputError", "Model", "fit", "replay", "report", "validate"]


def __getattr__(name: str) -> object:
    """The others bring pandas, so they are loaded on first use."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module("mfdstream.api"), name)


def __dir__() -> list[str]:
    return __all__
