"""A batch: a row for each stock, and the priors of its groups."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from bayes_mice.calibration.fit import QUICK_LOOK, Fit
from bayes_mice.calibration.status import status_columns
from bayes_mice.findings import Finding, HasFindings, finding
from bayes_mice.wording import counted, listed

from .assessment import StockAssessment


@dataclass(frozen=True, eq=False, repr=False)
class StockBatch(HasFindings):
    """What `batch` found.

    stocks: a row for each. fit: a function from a stock's name to its `Fit`.
    group_priors, borrowed_priors: priors on `r` for each group; and for each stock, from the rest of its
    group.
    """

    name: str
    stocks: pd.DataFrame
    group_priors: pd.DataFrame
    borrowed_priors: pd.DataFrame
    fit: Callable[[str], Fit]
    findings: tuple[Finding, ...]

    @property
    def verdict(self) -> list[str]:
        """The counts in words."""
        fitted = self.stocks[self.stocks.problem == ""]
        said = [
            f"Stocks: {len(self.stocks):,}. Fitted: {len(fitted):,}. Converged: {fitted.converged.sum():,}."
        ]
        if unknown := int((blind := fitted.warnings.str.contains("no-advice")).sum()):
            said.append(f"The data cannot tell the status of {unknown:,}.")
            fitted = fitted[~blind]
        if "p_overfished" in fitted:
            low, hard = (int((fitted[key] > 0.5).sum()) for key in ("p_overfished", "p_overfishing"))
            said.append(
                f"Probably overfished in their last year: {low:,}. Probably fished too hard: {hard:,}."
            )
        return said

    def __repr__(self) -> str:
        return "\n".join([f"Batch of {self.name}", *self.verdict, *(f"! {text}" for text in self.warnings)])


def stock_rows(outcomes: Mapping[str, StockAssessment | str]) -> pd.DataFrame:
    """outcomes: each stock's assessment, or why it has none."""
    rows: list[dict[str, object]] = []
    for name, one in sorted(outcomes.items()):
        if isinstance(one, str):
            rows.append({"stock": name, "converged": False, "warnings": "", "problem": one})
            continue
        row: dict[str, object] = {
            "stock": name,
            "converged": one["converged"],
            "first_year": one["first_year"],
            "last_year": one["last_year"],
        }
        row |= {**one["estimates"], **(status_columns(one["status"]) if one["status"] else {})}
        rows.append(
            row | {"warnings": " ".join(sorted({own["code"] for own in one["findings"]})), "problem": ""}
        )
    table = pd.DataFrame(rows)
    return table[[*table.columns.drop(["warnings", "problem"]), "warnings", "problem"]]


def batch_findings(outcomes: Mapping[str, StockAssessment | str], quick: bool) -> Iterator[Finding]:
    """Each stock that was left out; and, for each kind of warning, the stocks that have it."""
    if quick:
        yield QUICK_LOOK
    by_code: dict[str, list[str]] = {}
    for name, one in sorted(outcomes.items()):
        if isinstance(one, str):
            yield finding("left-out", f"{name} is left out: {one}", name)
            continue
        for code in dict.fromkeys(own["code"] for own in one["findings"]):
            by_code.setdefault(code, []).append(name)
    for code, names in by_code.items():
        if code != QUICK_LOOK.code and not (quick and code == "not-converged"):
            yield finding(code, _told(code, names))


def _told(code: str, names: Sequence[str]) -> str:
    plain = {
        "not-converged": "The fit did not converge",
        "rests-on-priors": "Some estimates rest on the priors",
        "no-advice": "The data cannot support advice",
        "status-unknown": "The data cannot tell the status",
        "prior-conflict": "The data are at odds with a prior",
        "missing-values": "The record has gaps",
        "simulated-data": "The record is simulated",
    }
    return (
        f"{plain.get(code, f'The fit has the warning {code}')} in "
        f"{counted(len(names), 'stock')}: {listed(names)}."
    )
