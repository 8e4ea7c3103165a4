"""The protocol that every dynamics follows."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol, runtime_checkable

from bayes_mice.arrays import Array, PerCase, PerPair, PerSpecies

from .algebra import barrier, saturation, total
from .priors import Prior
from .variables import Parameter, Setting, scale_parameter

Values = Mapping[str, Array]
"""Parameters by name, each with its declared axes and then the axis of cases."""

State = dict[str, Array]
"""`biomass` (species, case), and any further state, such as a shared resource, with its own axes."""


class Forcing(NamedTuple):
    """What acts on the stocks from outside during one step.

    temperature: °C as each species feels it, after its lag.
    shocks: a random factor about 1 for each name in `Dynamics.shocks`.
    years: the length of the step.
    """

    temperature: PerSpecies
    shocks: Mapping[str, PerCase]
    years: float


@runtime_checkable
class Dynamics(Protocol):
    """Subclass this and write `parameters`, `init` and `grow`; the rest has defaults.

    Process noise, known removals, seasons in catchability, illegal effort and observation error are added
    around these methods, the same for all dynamics.

    name: what a saved result stores to find the dynamics again.
    shocks: names of random factors; each `x` gets the parameters `x_sd` and `x_range`.
    needs_temperature: whether `grow` reads the temperature.
    noise_before_catch: `grow` ignores the catch, which is taken after process noise has acted.

    Three more attributes are optional.
    coords: the labels of axes of your own, as in `{"stage": ("juvenile", "adult")}`.
    dims: the axes of further states and derived quantities, as in `{"share": ("stage", "species")}`.
    restated: derived quantities that only restate parameters; analyses do not explain an outcome by them.
    """

    name: str
    shocks: tuple[str, ...] = ()
    needs_temperature: bool = False
    noise_before_catch: bool = False

    def parameters(self, setting: Setting) -> Mapping[str, Parameter]:
        """The parameters of `init` and `grow`, with their default priors."""
        ...

    def init(self, values: Values) -> State:
        """The state at the first date."""
        ...

    def grow(self, values: Values, state: State, catch: PerSpecies, forcing: Forcing) -> State:
        """The state one step later, given the step's catch."""
        ...

    def harvest_parameters(self, setting: Setting) -> Mapping[str, Parameter]:
        """The parameters of `harvest`."""
        # On q × scale, so that many fleets' priors do not add up to an opinion on the stock's size.
        scale = scale_parameter(self.parameters(setting))
        median = 2 * setting.catch_per_effort / (1 if scale else setting.biomass[:, None])
        prior = Prior("lognormal", median=median, sigma=1.5, times=scale)
        return {
            "q": Parameter(
                ("species", "fleet"),
                prior,
                unit="a unit of effort",
                meaning="catchability",
                present=setting.fished,
                lower=0,
                sparse=True,
            )
        }

    def harvest(self, values: Values, state: State, effort: PerPair) -> PerPair:
        """The catch in a step, from its effort."""
        mortality = values["q"] * effort
        return mortality * barrier(state["biomass"] * saturation(total(mortality, 1)))[:, None]

    def derived(self, values: Values) -> Mapping[str, Array]:
        """Quantities to report beside the parameters."""
        return {}


def require_choice(option: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse an option of a dynamics that is none of its choices."""
    if value not in choices:
        raise ValueError(f"{option} = {value!r} is not one of {', '.join(choices)}")
