"""Cells as numbers, with one decimal mark for the whole table."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from bayes_mice._util.wording import quoted

from .grid import NO_RESULT, Cell, Log, as_text, setting
from .table import SUMMED
from .vocabulary import MISSING


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?P<gap>[{other} '’])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
CURRENCY = re.compile(r"(?:US|R)?\$|[€£¥]|\b(?:EUR|USD|GBP)\b")
_SUPERSCRIPT = re.compile("[¹²³⁰-⁹]")


def to_number(cell: Cell, mark: str) -> float | None:
    """The number in a cell when `mark` is the decimal mark, or None."""
    if not isinstance(cell, str):
        return cell
    # A raised digit marks a footnote, and must not become part of the number.
    if not cell.isascii() and not _SUPERSCRIPT.search(cell):
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    if not (cell[:1].isdigit() and cell[-1].isdigit()):
        cell = re.sub("^- ", "-", CURRENCY.sub("", cell, count=1).strip())
    return float(cell.translate(_TO_PLAIN[mark])) if _PATTERNS[mark].fullmatch(cell) else None


def is_number(cell: Cell) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in MISSING


class Numbers:
    """Reads the cells of one table."""

    def __init__(self, missing: Sequence[str], log: Log) -> None:
        self._log = log
        self._codes = MISSING | {code.strip().casefold() for code in missing}
        self._numeric_codes = {to_number(code.strip(), ".") for code in missing} - {None}
        self.mark = "."

    def choose_mark(
        self,
        cells: Iterable[tuple[int, Cell]],
        times: Iterable[Cell],
        separator: str | None,
        stated: str | None,
    ) -> None:
        """Take the `stated` decimal mark, or find it from the (row, cell) pairs that only one can read."""
        if stated:
            self.mark = stated
            return
        proof: dict[str, tuple[int, str]] = {}
        doubt: dict[str, tuple[int, str]] = {}
        for row, cell in sorted(cells, key=lambda pair: pair[0]):
            if isinstance(cell, str) and ("," in cell or "." in cell) and cell.casefold() not in self._codes:
                point, comma = (to_number(cell.removesuffix("%").strip(), mark) for mark in ".,")
                if (point is None) != (comma is None):
                    proof.setdefault("," if point is None else ".", (row, cell))
                elif point != comma:
                    doubt.setdefault("," if "," in cell else ".", (row, cell))
        if len(proof) == 2:
            raise self._log.refusal(
                f"{quoted(proof[','][1])} has a decimal comma, "
                f"but {quoted(proof['.'][1])} in row {proof['.'][0]} "
                "has a decimal point; use one mark throughout",
                proof[","][0],
            )
        marks = set(proof)
        if doubt and not marks:
            marks = {
                cell[4] for cell in times if isinstance(cell, str) and re.fullmatch(r"\d{4}[.,]\d+", cell)
            }
        if len(marks) == 1:
            self.mark = marks.pop()
            if self.mark == ",":
                self._log.note("the comma is read as the decimal mark")
            if grouped := doubt.get("." if self.mark == "," else ","):
                self._log.note(
                    f"{quoted(grouped[1])} (row {grouped[0]}) is read as {self._shown(grouped[1], self.mark)}"
                )
        elif doubt:
            self._settle(doubt, separator)

    def _settle(self, doubt: dict[str, tuple[int, str]], separator: str | None) -> None:
        """Every number with a mark, such as 1,234, could be read both ways."""
        row, cell = doubt.get(",") or doubt["."]
        either = (
            f"{quoted(cell)} is ambiguous: it could be {self._shown(cell, '.')} or {self._shown(cell, ',')}"
        )
        # Spreadsheets save tabs in any locale, and it is amounts that run to thousands.
        local = separator in (";", None) or (separator == "\t" and self._log.kind in (*SUMMED, "biomass"))
        if local or ("," in doubt and separator != ","):
            offers = (self._log.offer(f"For {self._shown(cell, mark)}", decimal=mark) for mark in ".,")
            raise self._log.refusal(f"{either}; give the option `decimal`{''.join(offers)}", row)
        if "," in doubt or separator != ",":
            with_comma = setting(self._log.kind, decimal=",")
            self._log.note(
                f"in row {row}, {either}. It is read as the first; for the second, set {with_comma}"
            )

    @staticmethod
    def _shown(cell: str, mark: str) -> str:
        return as_text(to_number(cell.removesuffix("%").strip(), mark) or 0.0)

    def read(self, cell: Cell, row: int, header: str, lowest: float = 0.0) -> float:
        """The value of a cell: NaN where it is missing, or faulty and logged."""
        if isinstance(cell, str) and cell.casefold() in self._codes:
            return math.nan
        value = to_number(cell, self.mark)
        if value in self._numeric_codes:
            return math.nan
        if value is not None and lowest <= value < math.inf:
            return value + 0.0  # -0.0 becomes 0.0
        text = as_text(cell)
        if value is None:
            cause, fault = "text in a number", "is not a number"
            fault += f" with the decimal mark {quoted(self.mark)}" if is_number(cell) else ""
        elif math.isinf(value):
            cause, fault = "an infinite value", "is infinite"
        else:
            cause, fault = "a negative value", "is negative" if lowest == 0 else "is impossibly low"
        if cell == NO_RESULT:
            mend = "open the workbook in a spreadsheet program, and save it again"
            self._log.problem(
                "a formula", row, f"the formula under {quoted(header)} has no saved result; {mend}"
            )
            return math.nan
        # Text that starts or ends with a digit is more likely a mistyped number than a code.
        coded = not re.search(r"^\W?\d|\d$", text) if value is None else math.isfinite(value)
        offer = self._log.offer("If it means missing", missing=[text[:30]]) if coded else ""
        self._log.problem(cause, row, f"{quoted(text)} under {quoted(header)} {fault}; correct it{offer}")
        return math.nan
