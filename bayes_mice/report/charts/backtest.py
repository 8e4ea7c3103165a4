"""Coverage and score by lead time, beside the random walk's."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_mice.forecasting.results import LeadSkill

from .chart import Chart, Key, Panel
from .style import LIMIT, MODEL, STRATEGY_COLOURS, Look, probability_axis

_WALK = Look(STRATEGY_COLOURS[0])


def by_lead(leads: Sequence[LeadSkill]) -> Chart:
    table = pd.DataFrame(leads).assign(walk_score=1.0)

    def both(axes: Axes, column: str) -> None:
        # The walk is wider and below, so that both show where they agree.
        for prefix, look, width in (("walk_", _WALK, 2.6), ("", MODEL, 1.5)):
            axes.plot(
                table.lead,
                table[prefix + column],
                marker="o",
                markersize=2.2 * width,
                linewidth=width,
                **look.line,
            )
        axes.xaxis.set_major_locator(MaxNLocator(10, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
        axes.set(xlabel="years ahead", xlim=(0.5, table.lead.max() + 0.5))

    def coverage(axes: Axes) -> None:
        axes.axhline(0.9, linewidth=1, **LIMIT.line)
        both(axes, "coverage")
        probability_axis(axes, "y", "values in the 90% interval")
        axes.set_yticks([0, 0.25, 0.5, 0.75, 0.9, 1])

    def error(column: str, label: str) -> Panel:
        def draw(axes: Axes) -> None:
            both(axes, column)
            axes.set(ylabel=label, ylim=(0, 1.12 * table[[column, f"walk_{column}"]].max(axis=None)))

        return Panel("Score" if column == "score" else "Error", draw)

    return Chart(
        "By lead time",
        [
            Panel("Coverage", coverage),
            error("score", "CRPS over the walk's"),
            error("crps", "mean CRPS, in logs"),
        ],
        [Key("the model", MODEL), Key("a random walk", _WALK), Key("90%", LIMIT)],
        "Coverage should be near 90%, and a lower score is better. "
        "The errors of one stock's years are alike, so "
        "with few stocks these lines are rough.",
    )
