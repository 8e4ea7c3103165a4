"""Rules that set TACs, built from their sections of the study file."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayes_mice._util.arrays import Array, Float, PerControl
from bayes_mice._util.compilation import compiled
from bayes_mice._util.errors import InputError
from bayes_mice.fitting.fit import Fit
from bayes_mice.fitting.status import has_reference_points
from bayes_mice.projection.batch import Batch, recent_biomass
from bayes_mice.projection.engine import OperatingModel, operating_model
from bayes_mice.projection.futures import Futures
from bayes_mice.projection.paths import project
from bayes_mice.projection.quotas import Practice
from bayes_mice.study.fleets import FleetSpec
from bayes_mice.study.quotas import Quota, read_discards, read_quotas, read_stops, ruled_species
from bayes_mice.study.strategies import CatchSpec, FmsySpec, QuotaTerms
from bayes_mice.study.study import Study

from .control_rules import HockeyStick, Schedule
from .estimators import NoEstimate, TrackedAssessment
from .implementation import Allocation, ChangeLimit, Tacs
from .rules import PerRow, Rule

# Where no bound is stated, a fleet spends no more than this multiple of its typical effort on a quota.
MOST_EFFORT = 20.0
_INTERIM_FUTURES = 2048
YearlyCatch = Float[np.ndarray, "species fleet"]


@partial(compiled, work="plain")
def first_catches(
    model: OperatingModel, batch: Batch, levels: PerControl
) -> Float[Array, "season species fleet case"]:
    """What some levels of the controls would catch from today's stocks, in each step of a year."""
    transition, levels = model.transition(batch), levels * batch.rate_factor

    def catch(season: Array) -> Array:
        return model.fish(transition, batch.state, batch.process_state, levels, season).catch

    per_year = model.structure.model.steps_per_year
    return jax.lax.map(catch, (model.season[0] + jnp.arange(per_year)) % per_year)


class Usual:
    """What the fleets catch from today's stocks, which decides how a limit is shared."""

    def __init__(self, futures: Futures) -> None:
        self.futures, self.study = futures.expected(steps=1), futures.study

    def catch_at(self, level: str) -> Float[np.ndarray, "season species fleet"]:
        """The median legal catch in each step of a year, with the controls at this attribute of theirs."""
        futures, chunks = self.futures, self.futures.chunks()
        levels = np.array([getattr(control, level) for control in futures.controls], dtype=float)[:, None]
        parts = [
            first_catches(operating_model(futures, chunk.member), futures.batch(chunk), levels)
            for chunk in chunks
        ]
        return np.nanmedian(futures.gather(chunks, parts), axis=-1) * self.study.controlled_pairs

    @cached_property
    def status_quo(self) -> Float[np.ndarray, "season species fleet"]:
        return self.catch_at("level")

    @cached_property
    def typical(self) -> Float[np.ndarray, "season species fleet"]:
        return self.catch_at("typical")

    @cached_property
    def today(self) -> YearlyCatch:
        """The catch of the record's last year; where the tables do not give it, that of the status quo."""
        recorded = self.study.last_year_catch
        return np.where(np.isnan(recorded), self.status_quo.sum(axis=0), recorded)

    def shares(self, quota: Quota) -> Float[np.ndarray, "season species fleet"]:
        """Each catch's part of a limit. A fishery that is closed today is shared as it typically was."""
        catch = self.status_quo * quota.covers(self.study)
        catch = catch if catch.any() else self.typical * quota.covers(self.study)
        return catch / (catch.sum() or 1.0)

    def allocation(self, quotas: Sequence[Quota]) -> Allocation:
        """A limit on one species binds each fleet's catch of it; one on all species, each fleet's total."""
        study = self.study
        shape = (len(study.species) + 1, len(study.fleets))
        owner, share = np.full(shape, -1), np.zeros((study.steps_per_year, *shape))
        for at, quota in enumerate(quotas):
            parts, covered = self.shares(quota), quota.covers(study) & self.typical.any(axis=0)
            summed = covered & ~study.past.removed & (quota.species is None and len(study.species) > 1)
            owner[:-1][covered & ~summed], owner[-1, summed.any(axis=0)] = at, at
            share[:, :-1] += parts * ~summed
            share[:, -1] += (parts * summed).sum(axis=1)
        return Allocation(owner, share)


def _practice(futures: Futures, spec: QuotaTerms) -> Practice:
    study, most = futures.study, []
    for control in futures.controls:
        fleet = study.spec.fleets.get(study.fleets[control.fleet], FleetSpec())
        stated = fleet.upper or fleet.upper_multiple
        most.append(control.upper if stated else max(MOST_EFFORT * control.typical, control.upper))
    named, last = read_stops(spec.stop, study, "strategy")
    return Practice(
        np.pad(named, ((0, 1), (0, 0)))[..., None],
        last[:, None],
        read_discards(spec.discards, study, "strategy")[:, None],
        np.array(most, dtype=float)[:, None],
    )


def _a_year_before(fit: Fit) -> Float[np.ndarray, "species draw"]:
    """The biomass in the record's last year, by which the status is judged."""
    biomass = fit.draws("biomass")
    return biomass[-fit.study.steps_per_year - 1 : -1].mean(axis=0) if len(biomass) > 1 else biomass[0]


def _with_catch_to_limit(futures: Futures) -> Study:
    if not futures.study.controlled_pairs.any():
        raise InputError("there is no catch to limit: the study has no fleet that a manager controls")
    return futures.study


def _beliefs(futures: Futures, spec: FmsySpec) -> tuple[np.ndarray, Float[np.ndarray, "5 species draw"]]:
    """Weights (draw); and biomass as the rule starts and a year before, its recent level, Bmsy and Fmsy."""
    if not any(map(has_reference_points, futures.fits)):
        raise InputError(
            f"the {futures.study.dynamics.name} dynamics define no Bmsy and Fmsy, so no rule can rest on "
            'them: use kind = "hockey-stick" or kind = "catch"'
        )
    if spec.interim is not None:
        ahead = futures.expected(_INTERIM_FUTURES, futures.study.steps_per_year)
        assumed = CatchSpec(kind="catch", levels=spec.interim, stop=spec.stop, discards=spec.discards)
        chunks = ahead.chunks()
        recent = ahead.gather(chunks, [ahead.batch(chunk).recent for chunk in chunks])
        paths = project(ahead, catch_rule(ahead, assumed))
        stocks = paths.final_biomass.values.T, paths.biomass.values[:, 0].T
        draws = np.array([*stocks, recent, ahead.of_draws("Bmsy"), ahead.of_draws("Fmsy")])
        known = np.isfinite(draws).all(axis=(0, 1))
        return np.ones(known.sum()), draws[..., known]
    fits = [
        (fit, weight)
        for fit, weight in zip(futures.fits, futures.weights, strict=True)
        if has_reference_points(fit)
    ]
    parts = [
        np.broadcast_arrays(
            fit.draws("biomass")[-1],
            _a_year_before(fit),
            recent_biomass(fit),
            fit.reference_points["Bmsy"],
            fit.reference_points["Fmsy"],
        )
        for fit, _ in fits
    ]
    weights = np.concatenate([np.full(fit.size, max(weight, 1e-12) / fit.size) for fit, weight in fits])
    return weights, np.concatenate(parts, axis=-1)


def _newest(futures: Futures) -> Float[np.ndarray, "species"]:
    """The weight that a Kalman filter settles on, for a stock that varies as much as in its record."""
    noise, past = futures.index_sd, futures.fits[0].draws("biomass")
    # With no record to tell, a stock is taken to vary by a tenth in a year.
    process_variance = np.full(past.shape[1], 0.1**2 / futures.study.steps_per_year)
    if len(past) > 2:
        process_variance = np.maximum(
            np.median((np.diff(np.log(past), axis=0) ** 2).mean(axis=0), axis=-1), process_variance
        )
    return 2 / (1 + np.sqrt(1 + 4 * noise**2 / process_variance))


def fmsy_rule(futures: Futures, spec: FmsySpec) -> Rule:
    """TACs at a multiple of Fmsy, by today's assessment and the index."""
    study = _with_catch_to_limit(futures)
    species = ruled_species(study, spec.species)
    weights, draws = _beliefs(futures, spec)
    stock, earlier, recent, bmsy, fmsy = draws[:, species]

    def quantile(values: np.ndarray, share: float = 0.5) -> Float[np.ndarray, "quota 1"]:
        return np.quantile(values, share, axis=1, method="inverted_cdf", weights=weights)[:, None]

    # Fmsy counts all that dies, and a limit counts what is landed.
    landed = 1 - read_discards(spec.discards, study, "strategy")[species, None]
    limits = spec.multiple * quantile(fmsy * stock, spec.percentile / 100) * landed
    usual = futures.recent_biomass[species, None] if study.spec.monitoring.stocks == "biomass" else recent
    # Any dynamics with reference points are taken to have Schaefer's curve, unless they say otherwise.
    shape = np.median(futures.fits[0].values().get("shape", 2.0) + 0 * draws[0, :, :1], axis=-1)
    estimator = TrackedAssessment(
        species=species,
        reading=quantile(stock / usual),
        stock=quantile(stock / bmsy),
        earlier_stock=quantile(earlier / bmsy),
        catch_at_fmsy=quantile(fmsy * stock) * landed,
        fmsy=quantile(fmsy) / study.steps_per_year,
        shape=shape[species, None],
        newest=_newest(futures)[species, None],
        delay=np.zeros((study.spec.monitoring.delay_steps, 1, 1)),
    )
    statuses = spec.limit, spec.trigger or 1e-9, spec.closed_below, spec.no_rise_below
    hcr = HockeyStick(Schedule(limits[None]), *map(np.array, statuses))
    return Rule(
        estimator, hcr, tacs(futures, spec, [Quota(int(s), None, {}) for s in species], study.steps_per_year)
    )


def catch_rule(futures: Futures, spec: CatchSpec) -> Rule:
    """TACs that are fixed in advance."""
    quotas = read_quotas(spec.levels, _with_catch_to_limit(futures), "strategy")
    planned = np.array([quota.levels(futures.time) for quota in quotas]).T[..., None]
    return Rule(NoEstimate(), Schedule(planned), tacs(futures, spec, quotas, 1))


def yearly_terms(spec: QuotaTerms, today: PerRow, usual: PerRow, interval: int) -> dict[str, Any]:
    """The fields of `YearlyLimits`, with no range, for limits of this usual size."""
    return {
        "today": today,
        "change_limit": ChangeLimit(*spec.yearly_change_limit, spec.reopen_share * usual),  # type: ignore[call-arg]
        "overshoot": np.float64(spec.overshoot),
        "implementation_sd": np.float64(spec.implementation_sd) if spec.implementation_sd else None,
        "interval": np.array(interval),
        "at_least": np.zeros(today.shape),
        "at_most": np.full(today.shape, np.inf),
        "species": np.zeros(0, int),
        "total_at_most": np.float64(spec.total_at_most) if spec.total_at_most else None,
        "skipped": np.zeros(1, bool),
        "buffer": np.zeros(1),
    }


def summed(catch: YearlyCatch, quotas: Sequence[Quota], study: Study) -> Float[np.ndarray, "quota 1"]:
    """The part of a catch that each limit covers."""
    return np.array([[catch[quota.covers(study)].sum()] for quota in quotas])


def tacs(futures: Futures, spec: QuotaTerms, quotas: Sequence[Quota], interval: int) -> Tacs:
    """These limits on the terms of a section, set every `interval` steps."""
    study, usual = futures.study, Usual(futures)
    today, interim = usual.today, None
    if spec.interim is not None:
        assumed = read_quotas(spec.interim, study, "strategy")
        levels = np.array([quota.levels(futures.time[:1]) for quota in assumed])
        cells = usual.allocation(assumed).cells
        interim = np.array([cells(levels, np.array(season)) for season in range(study.steps_per_year)])
        for quota, level in zip(assumed, levels[:, 0], strict=True):
            if np.isfinite(level):
                today = np.where(quota.covers(study), level * usual.shares(quota).sum(axis=0), today)
    today, typical = (summed(catch, quotas, study) for catch in (today, usual.typical.sum(axis=0)))
    return Tacs(
        **yearly_terms(spec, today, typical, interval),
        allocation=usual.allocation(quotas),
        practice=_practice(futures, spec),
        interim=interim,
        labels=tuple(quota.label(study) for quota in quotas),
    )
