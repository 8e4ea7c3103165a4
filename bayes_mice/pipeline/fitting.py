"""The fits of a study and its variants: made anew, or found finished in a folder."""

import contextlib
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from bayes_mice import api
from bayes_mice.calibration.fit import Fit
from bayes_mice.errors import InputError, whole_number
from bayes_mice.preflight import checked_models, checked_variants
from bayes_mice.progress import Progress, under
from bayes_mice.storage import contents as stored
from bayes_mice.storage.contents import Contents
from bayes_mice.storage.fingerprints import fit_id, fit_inputs, fit_recipe
from bayes_mice.storage.fits import fit_to_bytes, read_draws, stamp, with_attributes, with_study
from bayes_mice.storage.folder import CHECKS, DIAGNOSTICS, FIT, RESULTS, Folder
from bayes_mice.storage.holdings import held_fit, holding_of, protect
from bayes_mice.storage.netcdf import read_attributes
from bayes_mice.study.explicit import model_keys
from bayes_mice.study.loading import load, restated, uncalibrated
from bayes_mice.study.study import BASE, Study


@dataclass(frozen=True)
class Fitting:
    """How a study is fitted. With `calibration` off, its `[parameters]` are taken as they stand."""

    seed: int = 1
    sampler: str = "numpyro"
    calibration: bool = True
    quick: bool = False


def _fit(study: Study, how: Fitting, folder: Folder | None, fresh: bool, tell: Progress) -> Fit:
    """One fit: a finished one from the folder, or a new one, which is at once kept there."""
    recipe = fit_recipe(study, **asdict(how))
    for path in folder.fit_files() if folder and recipe and not fresh else ():
        if read_attributes(path).get("recipe") == recipe:
            # A file whose draws are damaged is fitted again.
            with contextlib.suppress(InputError):
                finished = read_draws(path, study)
                tell("Reusing the finished fit", 0, None)
                return replace(finished, tree=with_attributes(finished.tree, origin=study.origin))
    if how.calibration:
        fit = api.calibrate(study, how.seed, sampler=how.sampler, quick=how.quick, progress=tell)
    else:
        fit = api.assume(study, how.seed)
    fit = replace(fit, tree=with_attributes(fit.tree, recipe=recipe))
    if folder and not folder.files():
        folder.commit({FIT: fit_to_bytes(fit, base_id=fit_id(fit.tree))}, stamp(fit, {}))
    elif folder and recipe:
        folder.keep_pending(recipe, fit_to_bytes(fit))
    return fit


def fitted(study: Study, how: Fitting, folder: Folder | None, fresh: bool, tell: Progress) -> Contents:
    """The fits of a study and its variants, with whatever the folder holds that is still true of them."""
    how, fits = replace(how, seed=whole_number("seed", how.seed, 0)), {}
    for name, member in checked_models(study, how.calibration).items():
        told = tell if name == BASE else under(f"Variant {name}", tell)
        fits[name] = _fit(member, how, folder, fresh, told)
    fit = fits.pop(BASE)
    if folder is None or fresh:
        return Contents(fit, fits)
    # Scores are kept only with the very fits, study and code that gave them.
    current = folder.provenance().get("rests_on", {}).get(RESULTS) == Contents(fit, fits).basis
    evaluation = stored.read_evaluation(folder.path, fit) if current else None
    checks = {} if evaluation is None else stored.read_checks(folder.path / CHECKS, fit)
    return Contents(fit, fits, checks, stored.read_checks(folder.path / DIAGNOSTICS, fit), evaluation)


def protect_fit(folder: Path, study: Study, how: Fitting) -> None:
    """Refuse, before any work, a fit that would replace another study's or a fuller one."""
    if held := held_fit(folder):
        own = study if how.calibration else uncalibrated(study)
        if read_attributes(folder / FIT).get("recipe") != (fit_recipe(own, **asdict(how)) or None):
            protect(folder, held, holding_of(study, how.calibration and not how.quick))


def _as_fitted(study: Study, fit: Fit) -> Study:
    """What the study leaves to the defaults is as it was when the fit was made."""
    if (defaults := fit.study.stated.defaults) and not study.stated.defaults:
        study = restated(study, {"defaults": defaults})
    study = study if fit.verdict else uncalibrated(study, point_fit=fit.sampler == "least-squares")
    stored_model, model = model_keys(fit.study), model_keys(study)
    # The models differ, and it is not by the edit: the fit's own file now gives the same other model.
    if model != stored_model and model == model_keys(load(fit.study)):
        return restated(study, stored_model)
    return study


def under_study(contents: Contents, study: Study) -> Contents:
    """The same fits under an edited study, which must leave every posterior as it is."""
    study = _as_fitted(study, contents.fit)
    edited = checked_variants(study)
    pairs = {BASE: (contents.fit, study)} | {
        name: (rival, edited[name]) for name, rival in contents.rivals.items() if name in edited
    }
    for name, (fit, member) in pairs.items():
        before, after = (fit_inputs(one, fit.sampler != "none") for one in (fit.study, member))
        if changed := [part for part in before | after if before.get(part) != after.get(part)]:
            raise InputError(
                f"{'the study' if name == BASE else f'variants.{name}'} differs from the saved fit in its "
                f"{'; '.join(changed)}: these need a new fit, so use `run`"
            )
    fits = {name: with_study(fit, member) for name, (fit, member) in pairs.items()}
    return replace(contents, fit=fits.pop(BASE), rivals=fits)
