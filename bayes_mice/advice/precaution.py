"""The most that may be advised for next year of a stock that is probably overfished."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from bayes_mice.arrays import Float
from bayes_mice.calibration.status import SpeciesStatus
from bayes_mice.findings import Finding
from bayes_mice.study.study import Study
from bayes_mice.wording import listed

SpeciesCatch = Float[np.ndarray, "species"]
_ROUNDING = 1 + 1e-6


def at_risk(status: Mapping[str, SpeciesStatus], findings: Iterable[Finding]) -> dict[str, str]:
    """The stocks that are probably overfished, or whose status the data cannot tell; each with which."""
    low = {name: "probably overfished" for name, own in status.items() if own["p_overfished"] > 0.5}
    return low | {one.subject: "of unknown status" for one in findings if one.code == "status-unknown"}


class Ceiling(NamedTuple):
    """The largest first-year catch of each species, which is ∞ for one that is not at risk; and why."""

    catch: SpeciesCatch
    reason: str

    def allows(self, first_catches: SpeciesCatch) -> bool:
        return not (first_catches > _ROUNDING * self.catch).any()


def ceiling(
    study: Study, stocks: Mapping[str, str], last_year: SpeciesCatch, by_rule: SpeciesCatch | None
) -> Ceiling:
    """For the stocks `at_risk`. by_rule: the precautionary rule's first catch, if that binds too."""
    most = last_year if by_rule is None else np.fmin(last_year, by_rule)
    who = "The stock" if len(study.species) == 1 else f"The stock of {listed(stocks)}"
    why = listed(dict.fromkeys(stocks.values()), joint="or")
    rule = "" if by_rule is None else ", nor than the precautionary rule gives"
    return Ceiling(
        np.where(np.isin(study.species, list(stocks)), most, np.inf),
        f"{who} is {why}, so its catch must be no more than last year's{rule}.",
    )
