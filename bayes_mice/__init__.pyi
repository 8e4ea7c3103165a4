# The public names. `__init__.py` reads this file too, and imports each name at its first use.
from . import extend as extend
from . import plots as plots
from ._util.errors import InputError as InputError
from .analysis.running import analyze as analyze
from .checks.backtest import Backtest as Backtest
from .checks.batch import StockBatch as StockBatch
from .checks.loo import compare as compare
from .checks.suites import diagnose as diagnose
from .checks.suites import fit_checks as fit_checks
from .fitting.fit import Fit as Fit
from .fitting.interop.numpyro_model import numpyro_model as numpyro_model
from .fitting.interop.pymc_model import pymc_model as pymc_model
from .fitting.interop.pymc_route import fit_from_pymc as fit_from_pymc
from .fitting.least_squares import least_squares as least_squares
from .management.advice.results import Results as Results
from .management.optimiser.optimum import Optimum as Optimum
from .model.dynamics import Dynamics as Dynamics
from .model.priors import Prior as Prior
from .model.variables import Parameter as Parameter
from .projection.evaluator import viability as viability
from .projection.forecast import forecast as forecast
from .projection.futures import Futures as Futures
from .projection.futures import sample_futures as sample_futures
from .projection.strategy import Strategy as Strategy
from .projection.viability import Viability as Viability
from .study.loading import load as load
from .study.study import Study as Study
from .workflow.api import advise as advise
from .workflow.api import apply_procedure as apply_procedure
from .workflow.api import assume as assume
from .workflow.api import calibrate as calibrate
from .workflow.api import evaluate as evaluate
from .workflow.api import mse as mse
from .workflow.api import optimize as optimize
from .workflow.api import project as project
from .workflow.backtesting import backtest as backtest
from .workflow.batching import batch as batch
from .workflow.runs import run as run
from .workflow.storage.saving import open_fit as open_fit
from .workflow.storage.saving import open_results as open_results
from .workflow.storage.saving import save as save

__version__: str
IMPORTED_AT: float
