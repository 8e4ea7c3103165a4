"""Many stocks on one Kobe plot."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .chart import Chart, Key, Panel
from .status import QUADRANT_KEYS, quadrants
from .style import FONT_SIZE, GREY, MODEL, dots, shortened

# More names or ranges than these would hide each other.
_MOST_NAMED, _MOST_RANGES = 12, 60


def kobe_of_stocks(stocks: pd.DataFrame) -> Chart:
    if "B_Bmsy_q50" not in stocks:
        return Chart("Kobe plot")
    shown = stocks[stocks.B_Bmsy_q50.notna()]
    right, top = (1.1 * max(1.8, float(shown[key].quantile(0.97))) for key in ("B_Bmsy_q50", "F_Fmsy_q50"))
    x, y, sound = np.minimum(shown.B_Bmsy_q50, right), np.minimum(shown.F_Fmsy_q50, top), shown.converged

    def draw(axes: Axes) -> None:
        quadrants(axes, right, top)
        if len(shown) <= _MOST_RANGES:
            axes.hlines(y, shown.B_Bmsy_q05, shown.B_Bmsy_q95, MODEL.colour, linewidth=0.5, alpha=0.25)
            axes.vlines(x, shown.F_Fmsy_q05, shown.F_Fmsy_q95, MODEL.colour, linewidth=0.5, alpha=0.25)
        for chosen, look in ((sound, MODEL), (~sound, GREY)):
            dots(axes, x[chosen], y[chosen], look, 4.5, clip_on=False, zorder=4)
        named: list[tuple[float, float]] = []
        for name, across, up in zip(shown.stock, x, y, strict=True) if len(shown) <= _MOST_NAMED else ():
            if any(abs(across - a) < 0.25 * right and abs(up - b) < 0.04 * top for a, b in named):
                continue  # it would lie on another name
            named.append((across, up))
            side = "right" if across > right / 2 else "left"
            axes.annotate(
                shortened(name, 16),
                (across, up),
                (0, 3),
                textcoords="offset points",
                ha=side,
                fontsize=FONT_SIZE - 2,
            )

    keys = [
        Key("A stock's median", MODEL, "dot"),
        *([] if sound.all() else [Key("Not converged", GREY, "dot")]),
        *QUADRANT_KEYS,
    ]
    caption = "Each stock is in its own last year, and one beyond an axis is at the edge."
    caption += " Lines are 90% intervals." if len(shown) <= _MOST_RANGES else ""
    return Chart("Kobe plot", [Panel("", draw, 3.6)], keys, caption)
