"""The registry of models."""

from barrierlab.analysis.coefficients import Setting
from barrierlab.problem.dynamics import Diffusion, Model
from barrierlab.problem.models.bm import BM
from barrierlab.problem.models.cev import CEV
from barrierlab.problem.models.cir import CIR
from barrierlab.problem.models.custom import Custom
from barrierlab.problem.models.double_well import DoubleWell
from barrierlab.problem.models.gbm import GBM
from barrierlab.problem.models.libor import Libor
from barrierlab.problem.models.logistic import Logistic
from barrierlab.problem.models.ou import OU
from barrierlab.problem.models.sine import Sine
from barrierlab.problem.models.system import System
from barrierlab.problem.models.two_asset import TwoAsset

_ALL = (BM, GBM, Sine, OU, CIR, CEV, Logistic, DoubleWell, Custom, System, TwoAsset, Libor)
MODELS: dict[str, type[Model]] = {model.name: model for model in _ALL}

__all__ = [
    "BM",
    "CEV",
    "CIR",
    "GBM",
    "MODELS",
    "OU",
    "Custom",
    "Diffusion",
    "DoubleWell",
    "Libor",
    "Logistic",
    "Model",
    "Setting",
    "Sine",
    "System",
    "TwoAsset",
]
