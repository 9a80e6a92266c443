"""Chains across providers who keep their networks private."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Measured", "place_and_measure"]

if TYPE_CHECKING:
    from chainplan.domains.local import Measured, place_and_measure
else:
    # Loaded on first use, so that splitting a scenario costs no Numba.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("chainplan.domains.local"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
