"""Results on disk: what a folder holds, and how it is changed without losing anything."""

from .saving import open_fit, open_results, save

__all__ = ["open_fit", "open_results", "save"]
