"""A study's prices, and each fleet's yearly accounts under the status quo, for the terminal."""

from collections.abc import Iterator

import numpy as np

from bayes_mice.model.controls import Effort
from bayes_mice.study.controls import RECENT_YEARS
from bayes_mice.study.indicators import Snapshot
from bayes_mice.study.ledger import ENTRIES, LEVELS, Ledger, known_entries
from bayes_mice.study.study import Study
from bayes_mice.wording import number

from .terminal import say, show_pairs, show_table


def _prices(study: Study) -> Iterator[tuple[str, str]]:
    accounts, market = study.accounts, study.market
    for s, name in enumerate(study.species):
        if (prices := accounts.price[s][accounts.price[s] > 0]).size:
            words = [" to ".join(dict.fromkeys(map(number, (prices.min(), prices.max()))))]
            words[0] += " by fleet" if " to " in words[0] else ""
            trends = dict.fromkeys(f"{growth - 1:+.1%}" for growth in market.growth[s])
            words += [f"{' or '.join(trends)} a year"] if (market.growth[s] != 1).any() else []
            words += [f"noise log sd {number(market.price_sd[s], digits=2)}"] if market.price_sd[s] else []
            if accounts.flexibility is not None and accounts.flexibility[s]:
                words.append(f"{accounts.flexibility[s, 0]:g}% for 1% more landings")
            yield name, "; ".join(words)


def _usual_step(study: Study) -> Snapshot:
    """The status quo's effort, and the recent catch for a unit of it. With no record the catch is NaN."""
    past, effort = study.past, np.zeros(len(study.fleets))
    for control in (control for control in study.controls if isinstance(control, Effort)):
        effort[control.fleet] = control.level * control.per_unit

    def recent(series: np.ndarray) -> np.ndarray:
        lately = series[-RECENT_YEARS * study.steps_per_year :]
        count = np.isfinite(lately).sum(axis=0)
        return np.nansum(lately, axis=0) / np.where(count, count, np.nan)

    then = recent(past.recorded_effort)
    catch = recent(past.landed) * np.divide(effort, then, out=np.ones(effort.size), where=then > 0)
    oil = np.nan_to_num([study.oil.level])
    return Snapshot(np.ones((len(study.species), 1)), catch[..., None], effort[:, None], oil=oil)


def show_money(study: Study) -> None:
    """Nothing for a study with no prices and no jobs."""
    accounts, entries = study.accounts, known_entries(study.accounts)
    if not entries or not accounts.legal:
        return
    money = f", in {study.units['money']}" if study.units["money"] else ""
    if "profit" in entries:
        say(f"\nPrices for one {study.units['mass'] or 'unit of catch'}{money}", style="bold")
        show_pairs(_prices(study))
    ledger, legal = Ledger(accounts, _usual_step(study)), list(accounts.legal)
    figures = {
        ENTRIES[name]: ledger.of(name)[legal, 0] * (1 if name in LEVELS else study.steps_per_year)
        for name in entries
    }
    shares = {"Crew's share": accounts.costs.crew_share}
    if accounts.costs.other_income is not None:
        shares["Revenue from the model's stocks"] = accounts.costs.stock_share
    rows = [[label, *map(number, values)] for label, values in figures.items()]
    rows += [
        [label, *map("{:.0%}".format, own[legal, 0])] for label, own in shares.items() if own is not None
    ]
    basis = "at the recent catch rates" if study.record else "as far as they can be known with no catch table"
    say(f"\nYearly accounts under the status quo{money}, {basis}", style="bold")
    show_table(["", *(study.fleets[f] for f in legal)], rows)
