"""Every call that bound in 0.1.0 binds in the same way."""

import inspect

import pytest
from release.measures import recorded, signature
from release.terminal import command

import bayes_mice as bm
from bayes_mice import plots

RELEASED = recorded("interface.json")
MODULES = {"bm": bm, "plots": plots}
VALUES = {"--as": "catch", "--sampler": "pymc", "--decimal": ",", "--encoding": "cp1251"}


def test_every_public_name_is_still_public():
    assert bm.plots is plots
    for prefix, names in RELEASED["names"].items():
        module = MODULES[prefix]
        assert set(names) <= set(module.__all__) and all(hasattr(module, name) for name in names)


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_each_argument_keeps_its_name_position_and_default(name):
    prefix, _, short = name.partition(".")
    function = getattr(MODULES[prefix], short)
    then, now = RELEASED["signatures"][name], signature(function)
    assert now["positional"][: len(then["positional"])] == then["positional"]
    assert then["defaults"].items() <= now["defaults"].items()
    assert now["further keywords"] >= then["further keywords"]
    # It binds by keyword too, and no new argument is required.
    required = [argument for argument in then["positional"] if argument not in then["defaults"]]
    for arguments in (required, [*then["positional"], *then["defaults"]]):
        inspect.signature(function).bind(**dict.fromkeys(arguments))


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_each_flag_is_accepted_with_its_number_of_values(name):
    # With `--help` the line is parsed and nothing is run, so no scheduler is called.
    for flag, takes_value in RELEASED["commands"][name].items():
        command(name, flag, *[VALUES.get(flag, 1)] * takes_value, "--help")
        if takes_value:
            command(name, "--help", flag, status=2)
    command(name, "--no-such-flag", "--help", status=2)
