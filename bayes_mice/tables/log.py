"""Collects the guesses made and the problems met while one table is read."""

import json
import re
import shlex
from collections import Counter
from dataclasses import dataclass, field

from bayes_mice.errors import InputError
from bayes_mice.findings import Finding, finding

_MOST_OF_ONE_CAUSE = 10
_NO_FLAG = ("file", "se_file", "se_sheet")
_SUM_IT = "sum it to the time step, or delete what is not needed"


@dataclass
class Log:
    """`source` starts every message; `kind` names the table in the study file, and is empty for that file.

    section: the table whose options a message names, where that is another.
    """

    source: str
    kind: str
    findings: list[Finding] = field(default_factory=list)
    faulty_rows: set[int] = field(default_factory=set)
    section: str = ""
    _problems: list[str] = field(default_factory=list)
    _causes: Counter[str] = field(default_factory=Counter)

    def note(self, text: str, code: str = "guess") -> None:
        self.findings.append(finding(code, f"{self.source}: {text}", self.source))

    def problem(self, cause: str, row: int, text: str) -> None:
        """Record a fault of one row. Past the first few, faults with the same `cause` are only counted."""
        self.faulty_rows.add(row)
        self._causes[cause] += 1
        if self._causes[cause] <= _MOST_OF_ONE_CAUSE:
            self._problems.append(f"{self.source}, row {row}: {text}")

    def refusal(self, text: str | None = None, row: int | None = None) -> InputError:
        """The error that holds every problem so far, and `text`."""
        problems = self._problems + [
            f"{self.source}: {count - _MOST_OF_ONE_CAUSE:,} more with {cause}"
            for cause, count in self._causes.items()
            if count > _MOST_OF_ONE_CAUSE
        ]
        if text:
            problems.append(f"{self.source}{'' if row is None else f', row {row}'}: {text}")
        return InputError(*dict.fromkeys(problems))

    def limit(self, size: float, most: float, what: str, mend: str = _SUM_IT) -> None:
        """Refuse a table that has more of something than the limit."""
        if size > most:
            raise self.refusal(f"it has {size:,.0f} {what}, and the limit is {most:,.0f} {what}; {mend}")

    def raise_problems(self) -> None:
        if self._problems:
            raise self.refusal()

    def option(self, name: str, value: object) -> str:
        """How to set an option, in the study file and with a flag of `bayes-mice read`."""
        stated = f"`{name} = {_toml(value)}` under `[tables.{self.section or self.kind}]` in the study file"
        return stated if name in _NO_FLAG else f"{stated} (or `{_flags(name, value)}`)"


def _toml(value: object) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    keys = (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key) for key in value)
    return (
        "{ "
        + ", ".join(f"{key} = {_toml(one)}" for key, one in zip(keys, value.values(), strict=True))
        + " }"
    )


def _flags(name: str, value: object) -> str:
    if value is True:
        return f"--{name}"
    if isinstance(value, dict):
        value = [f"{key}={one}" for key, one in value.items()]
    words = map(str, value if isinstance(value, list) else [value])
    flag = "--column" if name == "columns" else f"--{name}"
    return " ".join(f"{flag}{'=' if word.startswith('-') else ' '}{shlex.quote(word)}" for word in words)
