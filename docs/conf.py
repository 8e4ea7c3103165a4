"""Settings of the manual's site, for Sphinx."""

import re

from sphinx.application import Sphinx

from bayes_mice import __version__

project, release, author = "bayes_mice", __version__, "The bayes_mice contributors"
extensions = ["myst_nb", "sphinx.ext.autodoc"]
html_theme, html_show_copyright = "furo", False
myst_heading_anchors = 3
# The notebooks hold their output. `make notebooks` renews it.
nb_execution_mode = "off"
default_role, autodoc_typehints, autodoc_member_order = "code", "none", "bysource"
autodoc_class_signature = "separated"
autodoc_default_options = {"exclude-members": "__init__, __new__"}

_ARGUMENT = re.compile(r"(?:^|(?<=\. ))((?:\w+, )*\w+): ", re.MULTILINE)


def _as_lists(app: Sphinx, kind: str, name: str, subject: object, options: object, lines: list[str]) -> None:
    """Our docstrings explain arguments in running text, as `name: meaning.` The site gives each a line."""
    paragraphs = []
    for text in "\n".join(lines).split("\n\n"):
        if paragraphs and not text.startswith(">>>"):
            text = _ARGUMENT.sub("\0- **\\1**: ", text).replace("\nReturns ", "\0Returns ")
            text = text.replace("\n", " ").replace("\0", "\n\n")
        paragraphs.append(text)
    lines[:] = [*"\n\n".join(paragraphs).splitlines(), ""]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _as_lists)
