"""The table of covariates: the time, and a column for each."""

import pandas as pd

from bayes_mice._util.wording import quoted

from .columns import Columns, assign_roles
from .extraction import extract
from .grid import Log
from .header import Body, Heading
from .layout import ValueColumn
from .numbers import is_number
from .table import LABELS, Table, TableOptions
from .tidying import tidy
from .vocabulary import fold, split_brackets


def read_covariates_table(body: Body, options: TableOptions, log: Log) -> tuple[Table, Columns]:
    """Its frame has a row for each time and covariate, which `series` names. Each keeps its own unit."""
    columns, frames = assign_roles(body, options, log), list[pd.DataFrame]()
    for place in [place for place in columns.free if fold(columns.title(place)) == "covariate"]:
        columns.take("series", place)
    places = [at for at in columns.free if columns.title(at) and columns.mostly(at, is_number)]
    columns.free = [place for place in columns.free if place not in places]
    places = [columns.roles["value"]] if "value" in columns.roles else places
    if not places or ("series" in columns.roles and len(places) > 1):
        raise log.refusal("give the time, and a column of numbers for each covariate, headed by its name")
    names = [split_brackets(columns.title(place))[0] for place in places]
    for name, place in zip(names, places, strict=True):
        if names.count(name) > 1:
            raise log.refusal(f"two columns are headed {quoted(name)}; rename one")
        rows = extract(columns, [ValueColumn(Heading(place, columns.title(place)))], options, log)
        frames.append(pd.DataFrame({"series": name, **tidy(rows, columns, options, log).frame}))
    frame = pd.concat(frames).filter(["time", *LABELS[log.kind], log.kind])
    frame = frame.sort_values([*frame.columns[:-1]], ignore_index=True)
    return Table(log.kind, frame, log.source), columns
