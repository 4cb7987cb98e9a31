"""`python -m barrierlab.ui.lessons` rewrites the list of lessons in docs/teaching.md."""

from barrierlab.ui.lessons.catalogue import with_lessons
from barrierlab.ui.menu import ROOT

path = ROOT / "docs" / "teaching.md"
path.write_text(with_lessons(path.read_text(encoding="utf-8")), encoding="utf-8")
