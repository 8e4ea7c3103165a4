"""Leave-one-out cross-validation of one-step-ahead predictions, and the comparison of fits by it.

The likelihood with the states integrated out is a product of each observation's density given the earlier
ones. Pareto-smoothed importance sampling leaves one of those terms at a time out of the parameters' fit.
"""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from numpy.typing import ArrayLike
from scipy import special

from bayes_mice._util.arrays import Float
from bayes_mice._util.datasets import described, result_dataset
from bayes_mice._util.errors import InputError
from bayes_mice._util.findings import finding
from bayes_mice._util.runtime import in_float64
from bayes_mice._util.wording import listed, percent
from bayes_mice.fitting.fit import Fit
from bayes_mice.fitting.posterior import observation_table
from bayes_mice.fitting.predictions import Predictions, log_densities, one_step_predictions
from bayes_mice.fitting.problem import Problem, build_problem
from bayes_mice.study.study import Study

PSEUDO_BMA = "pseudo-BMA+"


METHOD = "Each observation is predicted from the earlier ones, with the latent states integrated out."
_UNFILTERED = "the filter that integrates out the latent states gives no finite result"
# Weights decide the futures, so a comparison filters more draws than a check does.
_COMPARISON_EFFORT = 4
_REPLICATES = 4000
_KEYS = ("observation_kind", "observation_series", "observation_time")


class Loo(NamedTuple):
    """By observation: the expected log predictive density, the effective parameters, and Pareto k.

    waic: the same density as WAIC estimates it, which is steadier where k is high.
    """

    elpd: np.ndarray
    penalty: np.ndarray
    pareto_k: np.ndarray
    largest_k: float
    waic: np.ndarray

    @property
    def unreliable(self) -> np.ndarray:
        return ~(self.pareto_k <= self.largest_k)


def leave_one_out(log_likelihood: np.ndarray) -> Loo:
    """PSIS-LOO of a log likelihood (draw, observation)."""
    terms = log_likelihood.astype(float)
    fitted = special.logsumexp(terms, axis=0) - np.log(len(terms))
    elpd, pareto_k = np.log(len(terms)) - special.logsumexp(-terms, axis=0), np.zeros(terms.shape[1])
    # A term that hardly varies, as for a zero far below detection, has no tail to smooth.
    for at in np.flatnonzero(np.ptp(terms, axis=0) > 1e-4):
        pareto_k[at] = np.inf
        # ArviZ refuses a tail that is too short or flat to fit.
        with contextlib.suppress(ValueError), np.errstate(all="ignore"):
            weights, pareto_k[at] = array_stats.psislw(terms[:, at])
            elpd[at] = special.logsumexp(weights + terms[:, at])
    largest_k = min(1 - 1 / np.log10(len(terms)), 0.7)
    return Loo(elpd, fitted - elpd, pareto_k, largest_k, fitted - terms.var(axis=0))


def comparable(loos: Sequence[Loo]) -> Float[np.ndarray, "model observation"]:
    """Each model's elpd; by WAIC for all of them at an observation whose Pareto k is high in any.

    There a few draws decide the importance sampling, and their chance would move the weights.
    """
    rough = np.any([loo.unreliable for loo in loos], axis=0)
    return np.array([np.where(rough, loo.waic, loo.elpd) for loo in loos])


def _error(terms: np.ndarray) -> np.ndarray:
    """The standard error of a sum over the last axis."""
    return np.sqrt(terms.shape[-1] * terms.var(axis=-1))


def loo_check(study: Study, problem: Problem, predictions: Predictions) -> xr.Dataset:
    """LOO of the log observations. Missing values are no observations, and do not enter."""
    title = "Leave-one-out cross-validation"
    if not predictions:
        return result_dataset(title, [finding("not-made", f"Not made: {_UNFILTERED}.")], {})
    loo, table = leave_one_out(log_densities(problem, predictions)), observation_table(study, problem)
    findings = [
        f"The expected log predictive density of the {loo.elpd.size} observations is {loo.elpd.sum():.1f} ± "
        f"{_error(loo.elpd):.1f}, with {loo.penalty.sum():.1f} effective parameters.",
        METHOD,
    ]
    if loo.unreliable.any():
        worst = np.argsort(-np.nan_to_num(loo.pareto_k, nan=np.inf))[: loo.unreliable.sum()]
        labels = zip(*(table[key].values[worst] for key in _KEYS), strict=True)
        places = listed((f"{kind}[{name}] in {time:g}" for kind, name, time in labels), 4)
        findings.append(
            f"Pareto k is above {loo.largest_k:.2f} for {worst.size} of "
            "them, so the figure is too hopeful there. "
            f"Each of these strongly affects the fit: {places}."
        )
    each = ("observation",)
    return result_dataset(
        title,
        findings,
        {
            "elpd": described((), loo.elpd.sum(), "expected log predictive density"),
            "elpd_se": described((), _error(loo.elpd), "its standard error"),
            "p_loo": described((), loo.penalty.sum(), "effective number of parameters"),
            "unreliable": described((), loo.unreliable.sum(), "observations with a high Pareto k"),
            "pointwise_elpd": described(each, loo.elpd, "expected log predictive density"),
            "pareto_k": described(each, loo.pareto_k, "Pareto k"),
        },
        observation=table["observation"].values,
    ).assign_coords({key: (each, table[key].values) for key in _KEYS})


def model_weights(
    elpd: Float[np.ndarray, "model observation"], prior: ArrayLike = 1.0
) -> Float[np.ndarray, "model"]:
    """Pseudo-BMA+ (Yao et al. 2018): exp(elpd) as shares, averaged over a Bayesian bootstrap.

    Stacking would give all the weight to one of several models that predict alike, and chance picks which.
    prior: each model's weight before the data.
    """
    count = elpd.shape[1]
    replicates = count * np.random.default_rng(0).dirichlet(np.ones(count), _REPLICATES) @ elpd.T
    with np.errstate(divide="ignore"):
        return special.softmax(replicates + np.log(prior), axis=1).mean(axis=0)


def prior_weights(fits: Iterable[Fit]) -> Float[np.ndarray, "model"]:
    """The shares that the models' stated weights give; equal ones if all those are 0."""
    stated = np.array([fit.study.spec.model.weight for fit in fits])
    return stated / stated.sum() if stated.any() else np.full(stated.size, 1 / stated.size)


def _study(name: str, fit: Fit) -> Study:
    if not isinstance(fit, Fit):
        raise InputError(f"compare: {name} is a {type(fit).__name__}, not the Fit that `calibrate` returns")
    if fit.verdict is None or "log_likelihood" not in fit.tree.children:
        raise InputError(
            f"compare: {name} has no posterior fitted to observations; "
            "calibrate it on effort, an index or biomass"
        )
    return fit.study


def _observations(study: Study) -> dict[tuple[str, str, float], float]:
    """A study's observations in its own order; 0 for those below detection."""
    table = observation_table(study, build_problem(study))
    values = np.where(table["observation_censored"].values, 0.0, table["observed"].values)
    return dict(zip(zip(*(table[key].values.tolist() for key in _KEYS), strict=True), values, strict=True))


def shared_order(studies: Mapping[str, Study]) -> list[np.ndarray]:
    """For each study, the order that puts its observations in that of the first."""
    (first, shared), *others = ((name, _observations(study)) for name, study in studies.items())
    orders = [np.arange(len(shared))]
    for name, own in others:
        for key in shared | own:
            if not np.isclose(own.get(key, np.nan), shared.get(key, np.nan), rtol=1e-9, atol=0):
                raise InputError(
                    f"compare: {first} and {name} were fitted to different observations, first at {key[0]}"
                    f"[{key[1]}] in {key[2]:g}; LOO ranks models of the same "
                    "data, so fit both to the same tables"
                )
        position = {key: at for at, key in enumerate(own)}
        orders.append(np.array([position[key] for key in shared]))
    return orders


@in_float64
def compare(fits: Mapping[str, Fit]) -> xr.Dataset:
    """Rank rival models of the same observations by how well they predict each from the earlier ones.

    fits: by name, each from `calibrate`.
    Returns a Dataset over `model`, in the order given. Pass its `weight` to `sample_futures`, so
    that doubt about the model reaches robustness.

    >>> weights = bm.compare({"first": fit, "second": bm.calibrate(study, seed=2, quick=True)}).weight
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('compare: pass fits by name, as in {"schaefer": fit, "fox": other}')
    orders = shared_order({name: _study(name, fit) for name, fit in fits.items()})
    names, loos = np.array([str(name) for name in fits]), []
    for (name, fit), order in zip(fits.items(), orders, strict=True):
        problem = build_problem(fit.study)
        if not (predictions := one_step_predictions(fit, problem, _COMPARISON_EFFORT)):
            raise InputError(
                f"compare: for {name}, {_UNFILTERED}; check that its dynamics have finite slopes"
            )
        loos.append(leave_one_out(log_densities(problem, predictions)[:, order]))
    elpd = comparable(loos)
    best, weights = int(elpd.sum(axis=1).argmax()), model_weights(elpd, prior_weights(fits.values()))
    difference, error = (elpd - elpd[best]).sum(axis=1), _error(elpd - elpd[best])
    penalty = [(loo.penalty + loo.elpd - own).sum() for loo, own in zip(loos, elpd, strict=True)]
    unreliable = np.array([loo.unreliable.sum() for loo in loos])
    # Below 4 the standard error itself is not to be trusted.
    worse = -difference > np.maximum(2 * error, 4)
    close = ~worse & (np.arange(len(names)) != best)
    findings = [f"{names[best]} predicts the observations best."]
    if close.any():
        findings.append(f"The data cannot tell it from {listed(names[close], None)}.")
    if worse.any():
        findings.append(f"Clearly worse: {listed(names[worse], None)}.")
    shares = (f"{name} {percent(weight)}" for name, weight in zip(names, weights, strict=True))
    findings += [f"Weights: {listed(shares, None)}.", METHOD]
    doubts = []
    if unreliable.any():
        counts = (f"{count} in {name}" for name, count in zip(names, unreliable, strict=True) if count)
        doubts.append(
            f"Pareto k is high for some of the {elpd.shape[1]} observations ({listed(counts)}), "
            "so the comparison of models and its weights are rough."
        )
    if unsettled := [name for name, fit in fits.items() if not fit.converged]:
        doubts.append(f"The comparison of models rests on fits that did not converge: {listed(unsettled)}.")
    each = ("model",)
    return result_dataset(
        "Comparison of models",
        [*(finding("rough-weights", text) for text in doubts), *findings],
        {
            "weight": described(each, weights, "pseudo-BMA+ weight"),
            "elpd": described(each, elpd.sum(axis=1), "expected log predictive density"),
            "elpd_se": described(each, _error(elpd), "its standard error"),
            "elpd_difference": described(each, difference, "difference from the best"),
            "difference_se": described(each, error, "standard error of the difference"),
            "p_loo": described(each, penalty, "effective number of parameters"),
            "unreliable": described(each, unreliable, "observations with a high Pareto k"),
        },
        model=names,
    ).assign_attrs(method=PSEUDO_BMA)
