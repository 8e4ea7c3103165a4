"""Fills the template."""

import jinja2

from bayes_mice.advice.results import Results
from bayes_mice.advice.summary import Summary
from bayes_mice.calibration.fit import Fit
from bayes_mice.datasets import NamedDatasets

from .answer import answer
from .images import data_address
from .sections import sections
from .standing import standing
from .trust import grounds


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
