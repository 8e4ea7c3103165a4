"""The sections `[model]` and `[process]` of the study file, and the processes that they ask for."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from .drift import Drift
from .noise import ERRORS
from .past_temperature import PastTemperature
from .process import Enforcement, Gaps, Process, Seasons, Shocks
from .process_noise import ProcessNoise
from .scatter import CatchScatter


class ModelSpec(BaseModel):
    """`[model]`. Further keys are options of the dynamics, such as `form`."""

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False)

    dynamics: str = "surplus-production"
    step: Literal["year", "quarter", "month"] | None = None
    catch_errors: Literal["student-t", "normal"] = "student-t"
    index_errors: Literal["student-t", "normal"] = "normal"
    seasonal_catchability: bool = True
    process_noise: Literal["always", "on-real-data", "never"] = "always"
    weight: Annotated[float, Field(ge=0)] = 1.0
    links: dict[str, dict[str, Literal["+", "-", "?", "0"]]] | None = None

    def noisy(self, simulated: bool) -> bool:
        """Whether the model has process noise, on a real record or a simulated one."""
        return {"always": True, "never": False, "on-real-data": not simulated}[self.process_noise]


class ProcessSpec(BaseModel):
    """`[process]`: how the stocks and the gear change beyond independent noise. See `study.defaults`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    autocorrelated: bool = False
    shared: bool = False
    drift: tuple[str, ...] = ()
    creep: tuple[str, ...] = ()
    catch_autocorrelated: bool = False
    catch_scatter: bool = False
    past_temperature: bool = False
    past_seasons: tuple[float, ...] = ()


def processes(
    model: ModelSpec, process: ProcessSpec, shocks: tuple[str, ...], per_year: int, simulated: bool
) -> tuple[Process, ...]:
    """Every process of a study. One that `[model]` turns off stays, with no parameter present."""
    changing = dict.fromkeys((*process.drift, *process.creep))
    return (
        Shocks(shocks),
        ProcessNoise(model.noisy(simulated), per_year, process.autocorrelated, process.shared),
        *(Drift(name, name in process.drift, name in process.creep, per_year) for name in changing),
        *([PastTemperature(process.past_seasons)] if process.past_temperature else []),
        Seasons(model.seasonal_catchability and per_year > 1),
        Enforcement(),
        Gaps(),
        CatchScatter(ERRORS[model.catch_errors], process.catch_scatter, process.catch_autocorrelated),
    )
