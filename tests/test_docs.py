"""The manual's code runs, its links lead somewhere, and its generated page is current."""

import re
import subprocess
import sys
from urllib.parse import parse_qsl, urlsplit

import pytest
from scripts import ROOT, run_page

from barrierlab import scheme_mean
from barrierlab.cli import main
from barrierlab.problem import read_problem
from barrierlab.studies.applicability_table import markdown

TEXTS = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
MANUAL = "\n".join(TEXTS.values())


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: len(code))
def test_python_examples_run(code, tmp_path):
    (script := tmp_path / "example.py").write_text(code, encoding="utf-8")
    assert subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, check=True
    ).stdout


def test_commands_and_files_in_the_manual_work():
    commands = [
        line.split()[1:]
        for block in blocks("sh")
        for line in block.splitlines()
        if line.startswith("barrierlab ")
    ]
    assert {main(command) for command in commands} == {0}
    problems = [block for block in blocks("toml") if ".step]]" not in block]
    read = [read_problem(block.encode()) for block in problems]
    assert {problem.number(problem.start_key) for problem in read} == {100}


# A lesson's links are opened by the tests of the lessons.
@pytest.mark.parametrize(
    "link", re.findall(r"http://127.0.0.1:8501/\S*\?(?!lesson)[^\s)]+", MANUAL)
)
def test_dashboard_links_open_whole_on_a_figure(link):
    page = urlsplit(link).path.strip("/") or "Start"
    app = run_page(page, dict(parse_qsl(urlsplit(link).query, keep_blank_values=True)))
    assert app.main.get("plotly_chart")
    assert not app.exception
    assert not [notice.value for notice in app.warning if "link" in notice.value]


def test_links_between_pages_resolve():
    targets = [
        path.parent / target
        for path, text in TEXTS.items()
        for target in re.findall(r"\]\((?!http)([^)#]+)", text)
    ]
    assert [target for target in targets if not target.exists()] == []


def test_the_applicability_table_is_current():
    assert TEXTS[ROOT / "docs" / "applicability.md"].strip() == markdown()


def test_the_tutorial_quotes_what_its_code_computes():
    text, names = TEXTS[ROOT / "docs" / "tutorial.md"], {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    means = [scheme_mean(names["neuron"], name, 500) for name in ("euler", "euler-bridge")]
    assert re.findall(r"\b0\.\d{4}\b", text) == [f"{x:.4f}" for x in (names["truth"].value, *means)]
