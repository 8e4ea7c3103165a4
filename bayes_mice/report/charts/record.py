"""Each table as it was read, so that a misread can be seen."""

from collections.abc import Mapping
from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from bayes_mice.study.study import Study
from bayes_mice.tables import Table

from .chart import Chart, Panel, keys_of
from .style import INK, Look, looks_for, over_years

# Past these, a table's species share one panel, and the lines go without a key.
_MOST_PANELS, _MOST_KEYS = 6, 16


def _draw(table: Table, lines: Mapping[str, pd.Series], looks: Mapping[str, Look], axes: Axes) -> None:
    for name, series in lines.items():
        marker = "." if series.size < 150 else ""
        axes.plot(
            series.index, series, marker=marker, markersize=3, linewidth=0.8, **looks.get(name, INK).line
        )
    over_years(axes, table.unit or "as tabled", None if table.kind == "temperature" else 0)


def _panels(table: Table) -> dict[str, dict[str, pd.Series]]:
    """By the name of each panel, its lines. One that is alone has no name."""
    series = table.series()
    if len({key[:1] for key in series}) <= _MOST_PANELS and max(map(len, series)) > 1:
        panels: dict[str, dict[str, pd.Series]] = {}
        for (first, second), own in series.items():
            panels.setdefault(first, {})[second] = own
        return panels
    return {"": {", ".join(key): own for key, own in series.items()}}


def record_as_read(study: Study) -> Chart:
    """One or more panels for each table."""
    panels = {
        (key, name): lines for key, table in study.tables.items() for name, lines in _panels(table).items()
    }
    names = list(dict.fromkeys(name for lines in panels.values() if len(lines) > 1 for name in lines))
    looks = looks_for(names)
    drawn = []
    for (key, name), lines in panels.items():
        table, alone = study.tables[key], next(iter(lines)) if len(lines) == 1 else ""
        about = ", ".join(filter(None, (name, alone)))
        title = f"{table.measure.title()} in {table.source}" + (f": {about}" if about else "")
        drawn.append(Panel(title, partial(_draw, table, lines, looks)))
    caption = "Every value at its own date, before it is brought to the model's step."
    return Chart("The tables as read", drawn, keys_of(looks) if len(names) <= _MOST_KEYS else [], caption)
