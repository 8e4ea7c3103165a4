"""Fills the template, with panels as images that travel inside the page."""

import base64
import io
import re
import threading
import warnings
from typing import Any

import jinja2
import matplotlib

from bayes_mice._util.datasets import NamedDatasets
from bayes_mice.fitting.fit import Fit
from bayes_mice.management.advice.results import Results
from bayes_mice.management.advice.summary import Summary

from .answer import answer
from .charts.chart import Panel
from .sections import sections
from .standing import grounds, standing

# Text stays text, which is quick to write, small, and drawn by the browser in any script.
_SETTINGS: Any = {"svg.fonttype": "none", "svg.hashsalt": "bayes-mice"}
_NO_METADATA = dict.fromkeys(("Date", "Creator", "Format", "Type"))
_LOCK = threading.Lock()
_GEOMETRY = re.compile(r' (?:d|x|y)="[^"<>]*"')
_EXCESS_DIGITS = re.compile(r"(\.\d)\d+")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


def svg(panel: Panel) -> str:
    """A panel as SVG, in matplotlib's default style whatever the user's own."""
    buffer = io.StringIO()
    with _LOCK, matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        panel.figure().savefig(buffer, format="svg", metadata=_NO_METADATA)
    text = buffer.getvalue()
    text = re.sub(
        r"<(?:path|use) [^>]*>", lambda tag: _GEOMETRY.sub(_coarse, tag[0]), text[text.index("<svg") :]
    )
    return _NOT_XML.sub("", re.sub(r">\s+<", "><", text))


def _coarse(attribute: re.Match[str]) -> str:
    """A tenth of a point is as fine as anyone sees, and halves the file."""
    return " " + " ".join(_EXCESS_DIGITS.sub(r"\1", attribute[0]).split())


def data_address(panel: Panel) -> str:
    """A panel as the `src` of an image."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg(panel).encode()).decode()


def template(name: str) -> jinja2.Template:
    """One of the pages, which escapes all that it is given."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayes_mice.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"image": data_address, "kind": lambda block: type(block).__name__}
    return environment.get_template(name)


def render_report(fit: Fit, results: Results | None, checks: NamedDatasets, summary: Summary) -> str:
    """The report as one HTML page that loads nothing and runs no script.

    results: None for a report on the fit alone. checks: the checks that were made on the fit, by name.
    """
    found = results and answer(results)
    return template("report.html.j2").render(
        study=fit.study,
        answer=found,
        points=[*filter(None, [standing(fit, summary)]), *(found.points if found else ())],
        grounds=grounds(fit, summary),
        warnings=len(summary["warnings"]),
        sections=sections(fit, results, summary, checks),
    )
