"""Edge-to-cloud monitoring of depression from EEG. Research software, not a diagnosis.

This module is the whole public Python API. docs/files.md describes it.
"""

from typing import TYPE_CHECKING

from restwave_shared.errors import RestwaveError

if TYPE_CHECKING:
    from restwave._analysis import Analysis, analyze

__all__ = ["Analysis", "RestwaveError", "analyze"]

if not TYPE_CHECKING:  # A type checker that saw __getattr__ would accept any name.

    def __getattr__(name: str) -> object:
        # NumPy and SciPy take a second to import, which every command would otherwise wait for.
        if name in __all__:
            from restwave import _analysis

            return getattr(_analysis, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
