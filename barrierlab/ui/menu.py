"""The pages, and the groups in which the menu lists them."""

from pathlib import Path

# A page's name is its address, and its script is pages/NN_Name.py, where NN is any number.
HOME, LESSONS, PAPERS = "Start", "Lessons", "Papers"
GROUPS = {
    "Your problem": ("Answer", "Check"),
    "Exact simulation": ("Rejection", "Skeletons", "Poisson"),
    "Bias and noise": ("Convergence", "Intervals", "Variance"),
    "Beyond the mean": ("Extremes", "Exits", "Sensitivity"),
    "Reference": ("Methods", PAPERS),
}
_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds the scripts inside the package; a checkout, beside it.
ROOT = _PACKAGE / "dashboard" if (_PACKAGE / "dashboard").exists() else _PACKAGE.parent
SCRIPTS = {path.stem.partition("_")[2]: path for path in (ROOT / "pages").glob("[0-9]*_*.py")}
# Those that show a problem's figures, which the list of lessons does not.
PAGES = (HOME, *(name for names in GROUPS.values() for name in names))
