"""The most that may be advised for next year of a stock that is probably overfished."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from bayes_mice.arrays import Float
from bayes_mice.calibration.status import SpeciesStatus
from bayes_mice.findings import Finding
from bayes_mice.study.study import Study
from bayes_mice.wording import listed

BySpecies = Float[np.ndarray, "species"]
_ROUNDING = 1 + 1e-6


def at_risk(status: Mapping[str, SpeciesStatus], findings: Iterable[Finding]) -> list[str]:
    """The stocks that are probably overfished, and those whose status the data cannot tell."""
    unknown = (one.subject for one in findings if one.code == "status-unknown")
    return sorted({*unknown, *(name for name, own in status.items() if own["p_overfished"] > 0.5)})


class Ceiling(NamedTuple):
    """The largest first-year catch of each species, which is ∞ for one that is not at risk; and why."""

    catch: BySpecies
    reason: str

    def allows(self, first_catches: BySpecies) -> bool:
        return not (first_catches > _ROUNDING * self.catch).any()


def ceiling(study: Study, stocks: list[str], last_year: BySpecies, by_rule: BySpecies | None) -> Ceiling:
    """For the stocks `at_risk`. by_rule: the precautionary rule's first catch, if that binds too."""
    most = last_year if by_rule is None else np.fmin(last_year, by_rule)
    catch = "The catch" if len(study.species) == 1 else f"The catch of {listed(stocks)}"
    rule = "" if by_rule is None else ", nor be more than the precautionary rule gives"
    return Ceiling(
        np.where(np.isin(study.species, stocks), most, np.inf),
        f"{catch} must not rise on last year's{rule}, since {'the stock' if len(stocks) == 1 else 'each'} is "
        "not known to be healthy.",
    )
