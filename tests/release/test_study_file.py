"""A study file that 0.1.0 took is still taken, and means the same."""

import tomllib

import jax
import pytest
from numpyro import handlers
from release.cases import CASES, merged
from release.every_key import KEYS, measured, write_studies
from release.measures import HOME, assert_holds, assumed, recorded
from release.terminal import command

import bayes_mice as bm

REGISTERED = """
[bayes_mice.dynamics]
nursery = release.own:Nursery

[bayes_mice.strategies]
cautious = release.own:Cautious
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_studies(tmp_path_factory.mktemp("studies"))


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A user's package that registers its dynamics and strategy."""
    about = tmp_path / "site" / "users_package-1.dist-info"
    about.mkdir(parents=True)
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: users-package\nVersion: 1\n")
    (about / "entry_points.txt").write_text(REGISTERED)
    monkeypatch.syspath_prepend(about.parent)


def keys_at(sections, path):
    for step in filter(None, path.split(".")):
        inner = [value for section in sections for key, value in section.items() if step in ("*", key)]
        sections = [value for value in inner if isinstance(value, dict)]
    return {key for section in sections for key in section}


@pytest.mark.parametrize("section", KEYS)
def test_the_two_studies_use_every_key(section):
    files = [tomllib.loads(file.read_text(encoding="utf-8")) for file in (HOME / "studies").glob("*.toml")]
    assert set(KEYS[section].split()) <= set().union(*(keys_at(files, path) for path in section.split("|")))


@pytest.mark.parametrize("name", ["coast", "reef"])
def test_they_pass_the_check_of_variants_strategies_and_analyses(name, folder, installed):
    assert command("check", folder / f"{name}.toml")


def test_their_keys_mean_what_they_meant(folder):
    pinned = recorded("pins/every-key.json")
    assert_holds(measured(folder, {"defaults": "0.1.0"}), pinned)
    # Oil now starts from its last price, not from its fitted line. That moves money, and nothing else.
    found = measured(folder)
    assert_holds(found, {key: pinned[key] for key in ("controls", "strategies")})
    for study in ("coast", "reef"):
        unmoved = pinned[study]["paths"].keys() - {"profit", "welfare", "oil"}
        assert_holds(found[study]["paths"], {name: pinned[study]["paths"][name] for name in unmoved})


def test_a_study_tells_what_it_holds(folder, installed):
    study = bm.load(folder / "coast.toml")
    assert isinstance(study, bm.Study) and study.name in repr(study)
    assert (study.name, study.steps_per_year, study.simulated) == ("the coast", 1, True)
    assert (study.species, study.fleets) == (("hake", "cod"), ("trawl", "line", "poachers"))
    assert study.time.tolist() == [2006, 2007, 2008, 2009, 2010]
    assert "food" in study.goals and "careful" in study.strategies
    assert "Nobody has seen this coast." in study.warnings
    assert all(isinstance(text, str) for text in (*study.notes, *study.warnings))
    boats = study.controls[0]
    assert (boats.name, boats.kind, boats.level, boats.lower, boats.upper) == ("trawl", "boats", 3, 1, 8)


def test_settings_are_laid_over_a_study_and_none_removes_a_key(folder):
    reef = bm.load(source=str(folder / "reef.toml"))
    longer = bm.load(reef, settings={"horizon": {"years": None, "last_year": 2030}})
    assert (reef.name, reef.time[-1], longer.time[-1]) == ("reef", 2027, 2030.75)


def test_the_defaults_keep_their_names():
    study = bm.load(tables=CASES["schaefer"].tables)
    defaults = recorded("interface.json")["defaults"]
    assert set(defaults["goals"]) <= set(study.goals) and set(defaults["strategies"]) <= set(study.strategies)
    assert study.time.size == 20


@pytest.mark.parametrize(("choice", "noisy"), [("always", True), ("on-real-data", False), ("never", False)])
def test_process_noise_can_be_left_out_of_a_simulated_record(choice, noisy):
    settings = {"simulated": True, "model": {"process_noise": choice}}
    model = bm.numpyro_model(bm.load(tables=CASES["cushing"].tables, settings=settings), guided=False)
    sites = []

    def look():
        sites.extend(handlers.trace(handlers.seed(model, 0)).get_trace())

    jax.eval_shape(look)
    assert ("innovation" in sites) == noisy


def test_a_step_may_be_a_month(folder):
    monthly = {"model": {"step": "month"}, "climate": None, "oil": None}
    assert bm.load(folder / "reef.toml", settings=monthly).steps_per_year == 12


def test_registered_dynamics_are_found_by_name_with_their_options(installed):
    case = CASES["own"]
    by_name = merged(case.settings, {"model": {"dynamics": "nursery", "memory": 0.4}})
    study = case._replace(settings=by_name, dynamics=None).study()
    assert assumed(study).posterior.equals(assumed(case.study()).posterior)


@pytest.mark.parametrize(
    ("settings", "named"), [({"horizon": {"yeers": 5}}, "yeers"), ({"format": 1000}, "format")]
)
def test_bad_input_is_refused_by_name(settings, named, folder):
    with pytest.raises(bm.InputError) as refusal:
        bm.load(folder / "reef.toml", settings=settings)
    assert isinstance(refusal.value, ValueError)
    assert any(named in problem for problem in refusal.value.problems)
