"""Rates that say their period, such as `"3%/year"` or `"26/quarter"`."""

import math
import re
from typing import Annotated

from pydantic import BeforeValidator

STEPS_PER_YEAR = {"year": 1, "quarter": 4, "month": 12}
_PERIODS = {**STEPS_PER_YEAR, "decade": 0.1}
_RATE = re.compile(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(%?)\s*(?:/|per |a )\s*([a-z]+)\s*")


def rate_parts(text: object) -> tuple[float, float]:
    """The amount, and how many of its periods make a year."""
    match = _RATE.fullmatch(text.lower()) if isinstance(text, str) else None
    if not match or match[3] not in _PERIODS:
        example = f"{text}/year" if isinstance(text, int | float) else "3%/year"
        raise ValueError(f'a rate says its period ({", ".join(_PERIODS)}): write it as "{example}"')
    amount = float(match[1]) / (100 if match[2] else 1)
    if not math.isfinite(amount):
        raise ValueError("the rate is too large")
    return amount, _PERIODS[match[3]]


def _checked(text: object, above: float = -math.inf, message: str = "") -> object:
    if rate_parts(text)[0] <= above:
        raise ValueError(message)
    return text


Rate = Annotated[str, BeforeValidator(lambda text: _checked(text))]
Amount = Annotated[str, BeforeValidator(lambda text: _checked(text, -1e-300, "must not be negative"))]
Growth = Annotated[str, BeforeValidator(lambda text: _checked(text, -1, "must be above -100%"))]


def is_percentage(rate: str | None) -> bool:
    """Whether a rate is written with the sign %."""
    return "%" in (rate or "")


def per_step(rate: str, steps_per_year: int) -> float:
    """An amount that adds up over time, for one step."""
    amount, periods_per_year = rate_parts(rate)
    return amount * periods_per_year / steps_per_year


def factor_per_step(rate: str, steps_per_year: int) -> float:
    """A rate that compounds, as the factor for one step."""
    amount, periods_per_year = rate_parts(rate)
    return float((1 + amount) ** (periods_per_year / steps_per_year))
