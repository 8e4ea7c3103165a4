"""What a user should be told, as values. Code reads a finding's `code`, and only people read its `text`."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Literal

Severity = Literal["note", "warning", "critical"]
"""For the record; to be weighed; no decision should rest on the result."""

_CODES: dict[Severity, str] = {
    "note": "guess converted empty-cells not-used result not-made",
    "warning": "missing-values zero-values yearly-totals catch-without-effort outside-record unmatched-name "
    "unit-mismatch fleet-stopped driver-gap climate-jump no-effect default-goals simulated-data caveat "
    "not-calibrated point-fit poor-starts on-bound chain-restarted model-changed "
    "stock-out-of-range temperature-out-of-range non-finite skewed-catch left-out rough-weights "
    "rests-on-priors prior-conflict residual-runs retrospective-bias poor-hindcast poor-recovery "
    "poor-replicates infeasible-catch conflicting-series catchability-drift "
    "implausible-value impossible-value quota-missed plan-on-bound fleet-closed floor-missed closure-advised "
    "doubtful-reading no-place "
    "status-unknown conditioned-on-summaries "
    "assumed-survey outside-tested no-costs other-income accounts-differ other",
    "critical": "quick-look not-converged no-advice",
}
SEVERITIES = {code: severity for severity, codes in _CODES.items() for code in codes.split()}
"""Every code. docs/results.md says what each means."""

CODED = "coded_findings"
"""The attribute in which a Dataset holds its findings as values."""


@dataclass(frozen=True)
class Finding:
    """One thing to tell. `subject` is the file, fleet, strategy or such that it is about, or is empty."""

    code: str
    severity: Severity
    subject: str
    text: str


def finding(code: str, text: str, subject: str = "") -> Finding:
    """A finding with the severity of its code."""
    return Finding(code, SEVERITIES[code], subject, text)


def warnings_of(findings: Iterable[Finding]) -> tuple[str, ...]:
    """The sentences of all but the notes, each once."""
    return tuple(dict.fromkeys(one.text for one in findings if one.severity != "note"))


def fit_warnings(findings: Iterable[Finding]) -> list[Finding]:
    """Those that go with a fit wherever it is used: not the notes, nor that the goals are defaults."""
    return [one for one in findings if one.severity != "note" and one.code != "default-goals"]


class HasFindings:
    """Gives the `findings` of a subclass as plain sentences."""

    if TYPE_CHECKING:

        @property
        def findings(self) -> tuple[Finding, ...]: ...

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to beware of."""
        return warnings_of(self.findings)

    @property
    def notes(self) -> tuple[str, ...]:
        """The guesses made."""
        return tuple(one.text for one in self.findings if one.severity == "note")


def as_attributes(findings: Iterable[Finding]) -> dict[str, str]:
    """Findings as NetCDF can hold them, and their `warnings` as a JSON list of sentences."""
    found = list(findings)
    warnings = json.dumps(warnings_of(found), ensure_ascii=False)
    return {CODED: json.dumps([asdict(one) for one in found]), "warnings": warnings}


def findings_in(attributes: Mapping) -> tuple[Finding, ...]:
    """The findings in a Dataset's attributes. Warnings that come with no code are kept as `other`."""
    if CODED not in attributes:
        return tuple(finding("other", text) for text in json.loads(attributes.get("warnings", "[]")))
    return tuple(Finding(**entry) for entry in json.loads(attributes[CODED]))
