"""What is to be computed: models, barriers, payoffs, and their files."""

from barrierlab.problem.barrier import Barrier
from barrierlab.problem.formats.files import load_problem, read_problem, to_toml
from barrierlab.problem.formats.presets import preset, preset_groups, preset_titles
from barrierlab.problem.models import MODELS
from barrierlab.problem.payoffs import PAYOFFS
from barrierlab.problem.problem import Problem, require_problem, require_solvable

__all__ = [
    "MODELS",
    "PAYOFFS",
    "Barrier",
    "Problem",
    "load_problem",
    "preset",
    "preset_groups",
    "preset_titles",
    "read_problem",
    "require_problem",
    "require_solvable",
    "to_toml",
]
