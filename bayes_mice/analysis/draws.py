"""A fit's draws as analyses need them: by group or entry, in halves, at their medians, or only some."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayes_mice._util.arrays import Array, Bool, Float, Int
from bayes_mice.fitting.fit import Fit
from bayes_mice.model.controls import Control
from bayes_mice.projection.futures import Futures
from bayes_mice.study.labels import entry_name
from bayes_mice.study.study import Study

from .catalogue import Groups


def named_groups(groups: Groups) -> dict[str, list[str]]:
    """The parameters of each group."""
    if isinstance(groups, Mapping):
        return {label: list(dict.fromkeys(names)) for label, names in groups.items()}
    return {name: [name] for name in groups}


def entries(
    study: Study, name: str, values: Float[Array, "*axes case"]
) -> dict[str, Float[np.ndarray, "case"]]:
    """Each entry of a variable, by its name, such as `K[cod]`."""
    variable = study.variables[name]
    rows = np.asarray(values).reshape(-1, values.shape[-1])
    return {entry_name(name, variable.dims, variable.axes, at): row for at, row in enumerate(rows)}


def learning_draws(fit: Fit) -> Bool[np.ndarray, "draw"]:
    """The draws to learn on: the first chains, since neighbours in a chain are alike."""
    return np.arange(fit.size) < fit.size / 2


def of_futures(
    futures: Futures, by_draw: Sequence[Float[np.ndarray, "*axes draw"]]
) -> Float[np.ndarray, "*axes future"]:
    """Each fit's array as one over the futures. For `restricted` futures, the arrays are the whole fits'."""
    member, draw = futures.origins()
    at = np.cumsum([0, *(fit.size for fit in futures.fits)])[member] + draw
    return np.concatenate(by_draw, axis=-1)[..., futures.positions[at] if isinstance(futures, _Part) else at]


def learning_futures(futures: Futures) -> Bool[np.ndarray, "future"]:
    """Half of the futures, which share no draw with the rest where the fits have many."""
    if min(fit.size for fit in futures.fits) < 100:
        return np.arange(futures.n) % 2 == 0
    return of_futures(futures, [learning_draws(fit) for fit in futures.fits])


def with_groups(fit: Fit, **groups: xr.Dataset) -> Fit:
    """The fit's `posterior` and `constant_data`, or others in their place."""
    kept = {name: fit.tree[name].to_dataset() for name in ("posterior", "constant_data")}
    tree = xr.DataTree.from_dict(kept | groups)
    tree.attrs = dict(fit.tree.attrs)
    return Fit(fit.study, tree)


def centred_study(fit: Fit) -> Study:
    """The fit's study, with each parameter's stated value replaced by its median."""
    medians = {
        name: replace(fit.study.parameters[name], value=np.median(draws, axis=-1))
        for name, draws in fit.values().items()
    }
    return replace(fit.study, parameters={**fit.study.parameters, **medians})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Part(Futures):
    """Futures from the draws of `whole` at some `positions`. Controls keep the meaning that they had."""

    whole: Futures
    positions: Int[np.ndarray, "draw"]

    @cached_property
    def controls(self) -> tuple[Control, ...]:
        return self.whole.controls

    @cached_property
    def recent_biomass(self) -> np.ndarray:
        return self.whole.recent_biomass


def restricted(futures: Futures, masks: Sequence[Bool[np.ndarray, "draw"]]) -> Futures:
    """Futures drawn only from the draws that each fit's mask picks."""
    masks = [mask & (weight > 0) for mask, weight in zip(masks, futures.weights, strict=True)]
    fits, weights = [], []
    for fit, weight, mask in zip(futures.fits, futures.weights, masks, strict=True):
        if mask.any():
            chain, draw = np.divmod(np.flatnonzero(mask), fit.posterior.sizes["draw"])
            picked = fit.posterior.drop_vars(["chain", "draw"], errors="ignore").isel(
                chain=xr.Variable("picked", chain), draw=xr.Variable("picked", draw)
            )
            posterior = picked.rename(picked="draw").expand_dims("chain").transpose("chain", "draw", ...)
            fits.append(with_groups(fit, posterior=posterior))
            weights.append(weight * mask.mean())
    stated = {field.name: getattr(futures, field.name) for field in fields(Futures)}
    stated |= {"fits": tuple(fits), "weights": np.array(weights) / sum(weights)}
    return _Part(**stated, whole=futures, positions=np.flatnonzero(np.concatenate(masks)))
