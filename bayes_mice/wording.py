"""Lists and figures as they stand in sentences."""

from __future__ import annotations

from collections.abc import Iterable


def listed(items: Iterable[object], most: int = 6, joint: str = "and") -> str:
    """`a, b and c`, or the first `most` and how many more."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return f" {joint} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def figure(value: float | None) -> str:
    """A number to four significant digits, with no exponent at everyday sizes."""
    if value is None or value != value:
        return "–"
    return f"{float(f'{value:.4g}'):,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"
