"""The one error type that bad input raises."""

import contextlib
import difflib
import numbers
from collections.abc import Collection, Iterable, Iterator


class InputError(ValueError):
    """Bad input. Each of `problems` names the place, the cause and the mend."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems: tuple[str, ...] = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


def nearest(name: str, valid: Iterable[str]) -> str | None:
    """The valid name most like `name`, or None where there are no valid names."""
    by_folded = {candidate.casefold(): candidate for candidate in valid}
    matches = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.0)
    return by_folded[matches[0]] if matches else None


def unknown(what: str, name: str, valid: Iterable[str]) -> str:
    """A sentence that refuses `name` and offers the nearest valid one."""
    names = list(valid)
    if not names:
        return f"unknown {what} '{name}'; there are none to choose from"
    listed = ", ".join(names[:24]) + (", …" if len(names) > 24 else "")
    return f"unknown {what} '{name}'; did you mean '{nearest(name, names)}'? Valid: {listed}"


def refuse(problems: Iterable[str]) -> None:
    """Raise the problems, if there are any."""
    if found := list(problems):
        raise InputError(*found)


@contextlib.contextmanager
def collecting(problems: list[str]) -> Iterator[None]:
    """Gather the faults of independent parts, so that the user sees them all at once."""
    try:
        yield
    except InputError as error:
        problems.extend(error.problems)


def one_of(what: str, name: str, valid: Collection[str]) -> str:
    """An argument that must be one of some names."""
    if name not in valid:
        raise InputError(unknown(what, str(name), valid))
    return name


def require(value: object, kind: type, source: str) -> None:
    """Refuse an argument that is not what the verb `source` returns."""
    if not isinstance(value, kind):
        raise InputError(f"expected the {kind.__name__} that `{source}` returns, not {type(value).__name__}")


def whole_number(name: str, value: object, least: int, most: float = 2**63 - 1) -> int:
    """An argument that must be a whole number in a range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)
