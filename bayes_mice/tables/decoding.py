"""Bytes as text. A code page is guessed only where the result reads as Western European text."""

import codecs
import re

from bayes_mice.tables.log import Log
from bayes_mice.wording import quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LETTER = "[À-ÖØ-öø-ÿŒœ]"
_SYMBOL = "[\xa0°€£µ²³×–—‘’“”«»…·±§©®ºª‰]"
_WESTERN = re.compile(f"{_SYMBOL}*{_LETTER}{{0,2}}{_SYMBOL}*")
_UNDECODED = re.compile("[\udc80-\udcff]")


def decode(raw: bytes, encoding: str | None, log: Log) -> str:
    """The text of a file, with "\\n" for every kind of line end."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise log.refusal(f"there is no encoding {quoted(encoding)}; try utf-8, utf-16 or cp1252") from None
    except ValueError as error:
        if encoding:
            raise log.refusal(
                f"it is not valid {encoding} text; save it again as UTF-8, or correct the encoding",
                raw.count(b"\n", 0, getattr(error, "start", 0)) + 1,
            ) from None
        text = _legacy(raw, log)
    return (
        text.replace("\ufeff", "").replace("\0", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    )


def _unmarked_utf16(raw: bytes) -> str | None:
    start = raw[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy(raw: bytes, log: Log) -> str:
    """Windows-1252, also where it is mixed into UTF-8 by edits on two systems."""
    if re.search(rb"[\x00-\x08]", raw[:2000]):
        raise log.refusal(
            "it is neither text nor a workbook; save it as CSV or xlsx"
            if log.kind
            else "it is not text; save it as plain text"
        )
    mixed = raw.decode("utf-8", errors="surrogateescape")
    text = _UNDECODED.sub(
        lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", errors="replace"), mixed
    )
    for run in re.finditer(r"[^\x00-\x7f]+", text):
        if _UNDECODED.search(mixed, run.start(), run.end()) and not _WESTERN.fullmatch(run[0]):
            import charset_normalizer  # slow to import, and rarely needed

            best = charset_normalizer.from_bytes(raw[:200_000]).best()
            name = best.encoding if best else "cp1252"
            named = f", or name the encoding, perhaps {log.option('encoding', name)}"
            raise log.refusal(
                f"its encoding is neither UTF-8 nor Windows-1252, which would give {quoted(run[0])}; "
                f"save it as UTF-8{named if log.kind else ''}",
                text.count("\n", 0, run.start()) + 1,
            )
    log.note(f"not UTF-8, so read as Windows-1252; if names look wrong, set {log.option('encoding', '…')}")
    return text
