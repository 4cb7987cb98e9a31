"""A lecturer's own file of lessons: what is read, what is refused, and what is exported."""

import json
import re

import pytest
from scripts import ROOT, run_page
from seen import charts_of

from barrierlab import ProblemError
from barrierlab.cli import main
from barrierlab.figures.slides.markup import from_markdown, from_text
from barrierlab.text import DISPLAY, INLINE, TEXT, paragraphs, plain, with_mathematics
from barrierlab.ui.lessons import catalogue, files, recording
from barrierlab.ui.lessons.reading import read_lessons
from barrierlab.ui.menu import PAGES

FILE = """[own]
title = "Größe"

[[own.step]]
title = "One"
page = "Skeletons"
figure = "skeletons"
question = "Is it “exact”?"
answer = "Yes."

[[own.step]]
title = "Two"
page = "Start"
figure = "paths"
settings = { preset = "neuron", steps = 4, paths = 500 }
question = "Which?"
answer = "That."
"""


@pytest.fixture(autouse=True)
def no_lessons_left_over(monkeypatch):
    monkeypatch.setattr(catalogue, "_own", {})
    yield
    files.offer_hosted_lessons.cache_clear()


@pytest.fixture
def in_this_process(monkeypatch):
    """Spares each test the start of a worker."""
    monkeypatch.setattr(
        files, "slides_of", lambda found: [one for each in found for one in recording._slides(each)]
    )


def written(folder, text):
    (path := folder / "own.toml").write_text(text, encoding="utf-8")
    return str(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_is_read_however_it_was_saved(encoding):
    found = read_lessons(FILE.replace("\n", "\r\n").replace("= ", "=\xa0").encode(encoding))
    assert found == read_lessons(FILE.encode())
    assert found["own"].steps[0].question == "Is it “exact”?"


def test_settings_may_be_nested_and_listed():
    settings = 'barrier.dates = [5], "x0" = 1e-1, methods = ["euler", "exact"], seed = 2.0'
    step = read_lessons(FILE.replace("steps = 4", settings).encode())["own"].steps[1]
    wanted = {"barrier.dates": "[5]", "x0": "0.1", "methods": "euler, exact", "seed": "2"}
    assert wanted.items() <= step.settings.items()


@pytest.mark.parametrize(
    ("old", "new", "remedy"),
    [
        ('"Start"', '"Strat"', "did you mean 'Start'"),
        ('question = "Which?"', 'queston = "Which?"', "did you mean 'question'"),
        ('answer = "That."', "", "add the line answer"),
        ('"That."', "42", "put it in quotes"),
        ('"That."', r'"$\alpha$"', "single quotes"),
        ('"That."', r'"$\theta + 1$"', "single quotes"),
        ('"That."', r'"$\nu$"', "single quotes"),
        ('"That."', r"'$\sigm^2 T$'", r"\sigm is not a known command"),
        ('"That."', r"'if $ \sigma = 0.25 $ is small'", "no space just inside"),
        ('"That."', r"'the \sigma$ is small'", "between $ and $"),
        ('"That."', "'$$x'", "between $ and $"),
        ('"That."', r"'$\frac{1}{2$'", "pair each {"),
        ('"That."', r"'$\frac1$'", "its arguments"),
        ('"That."', "'$p = 5% T$'", r"write \% for %"),
        ('"That."', r"'$$a &= b \\ c &= d$$'", r"between \begin{aligned}"),
        ('"That."', r"'$$\begin{alignedat}{1} a \end{alignedat}$$'", "use one of aligned"),
        ('"That."', "'Euler's'", "between ''' and '''"),
        ('"neuron"', '"nueron"', "did you mean 'neuron'"),
        ('preset = "neuron"', "x0 = 1", "need a preset"),
        ("steps = 4", "horizon = -1", "horizon must be"),
        ("steps = 4", "seed = 0.5", "seed must be"),
        ("steps = 4", "steps = 0", "steps must be at least 1"),
        ("steps = 4", "stesp = 4", "did you mean 'steps'"),
        ('"paths"\n', '"path"\n', "did you mean 'paths'"),
        ('"Start"', '"Exits"', "Choose from: exit-paths, survival"),
    ],
)
def test_a_fault_is_refused_with_its_step_and_a_remedy(old, new, remedy, tmp_path, in_this_process):
    with pytest.raises(ProblemError, match=r"own\.toml: Lesson 'own', step 2") as refusal:
        files.offer_lessons(written(tmp_path, FILE.replace(old, new)))
    assert remedy in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (b"", "holds no lesson"),
        (b"x0 = 1", "problem file"),
        (b'title = "A"', "outside any lesson"),
        (b'[a]\ntitle = "A"', "[[a.step]]"),
        (FILE.encode("cp1252"), "UTF-8"),
        (FILE.replace("own.step", "my-lesson.step", 1).encode(), "head them [[own.step]]"),
        (FILE.replace("[own", '["a/b"').encode(), "letters, digits and hyphens"),
    ],
)
def test_a_file_that_holds_no_sound_lesson_is_refused(text, remedy):
    with pytest.raises(ProblemError, match=re.escape(remedy)):
        read_lessons(text)


def test_the_dashboard_does_not_start_on_a_faulty_file(tmp_path, capsys):
    path = written(tmp_path, FILE.replace("[own", "[Bias"))
    assert main(["--headless", "--lessons", path]) == 2
    assert "a lesson 'Bias' already" in capsys.readouterr().err


def test_a_hosted_dashboard_takes_the_file_from_its_environment(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "slides_of", list)  # the pages' own check is tested above
    for text, faults in ((FILE.replace("Start", "Stop"), 1), (FILE, 0)):
        files.offer_hosted_lessons.cache_clear()
        monkeypatch.setenv("BARRIERLAB_LESSONS", written(tmp_path, text))
        app = run_page("Lessons", {})
        assert len(app.error) == faults and ("Größe" in app.subheader[-1].value) != faults


def test_the_manuals_lesson_is_exported_with_or_without_answers(tmp_path, in_this_process):
    manual = (ROOT / "docs" / "teaching.md").read_text(encoding="utf-8")
    path = written(tmp_path, re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    for flags in ([], ["--no-answers"]):
        assert main(["lesson", path, "-o", str(tmp_path / "out.html"), *flags]) == 0
        body = (tmp_path / "out.html").read_text(encoding="utf-8").rpartition("<body>")[2]
        assert body.count("<section>") == 2 and "How fast does the bias fall?" in body
        assert body.count('"problem"') == 2 and "<mn>0.4</mn>" in body and "<mn>115</mn>" in body
        for told in ("comes back", "<msqrt>", "finest grids", "slope"):
            assert (told in body) != bool(flags), told
    assert main(["lesson", path, "-o", path]) == 2


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_the_copied_step_of_any_figure_is_a_sound_lesson(page, in_this_process, tmp_path):
    link = {"preset": "gbm-up-out-put-sigma0.4", "barrier.upper": "120 + 5", "seed": 3}
    app = run_page(page, link | {"present": "yes"})
    script = next(one.proto.body for one in app.get("html") if "my-lesson.step" in one.proto.body)
    before, after = json.JSONDecoder().raw_decode(script[script.index('["[[my-lesson') :])[0]
    names = list(charts_of(app))
    text = "".join(f'{before}figure = "{name}"\n{after}' for name in names)
    steps = files.load_lessons(written(tmp_path, text))["my-lesson"].steps
    assert [step.figure for step in steps] == names != []
    assert {(step.settings["barrier.upper"], step.settings["seed"]) for step in steps} == {
        ("120 + 5", "3")
    }


def test_only_mathematics_is_markup():
    parts = paragraphs(r"From $5 to $10, \$x\$ or $a_1$ and \(b\)." + "\n\n$$c$$")
    latex = [[part for part in paragraph if part[1] != TEXT] for paragraph in parts]
    assert latex == [[("a_1", INLINE), ("b", INLINE)], [("c", DISPLAY)]]
    html = from_text(r"<b>**a**</b> $\href{javascript:1}{x} \text{<i>} \style{color:red}{y}$")
    assert set(re.findall(r"<(\w+)", html)) == {"span", "math", "mrow", "mi", "mtext"}
    assert set(re.findall(r'(\w+)="', html)) == {"class", "display"}
    assert from_markdown(f"**{plain('<a>*')}**") == "<b>&#60;a&#62;&#42;</b>"


def test_money_and_paths_are_no_faults():
    text = r"From $5 to $10, 5 $ or 10 $, US$25 = 5 × $5, and \$ x \$ in C:\data\week."
    assert (
        read_lessons(FILE.replace('"That."', f"'{text}'").encode())["own"].steps[1].answer == text
    )


def test_lines_and_displayed_formulas_stand_apart():
    text = "So $$x$$ and:\n1. one\n- two"
    assert with_mathematics(text, bold=True) == (
        "**So**\n\n$$\nx\n$$\n\n**and\\:  \n1\\. one  \n\\- two**"
    )
    html = from_text(text)
    assert "and:<br>1. one<br>- two" in html and '"paragraph"><math display="block">' in html


@pytest.mark.parametrize("name", ["aligned", "align*", "split", "cases", "pmatrix", "bmatrix"])
def test_rows_are_exported_as_a_table(name):
    html = from_text(rf"$$\begin{{{name}}} a &= \mathbb{{1}} \\[2pt] c &= d \\ \end{{{name}}}$$")
    assert (html.count("<mtr>"), html.count("<mtd")) == (2, 4)
    assert "𝟙" in html and "&amp;" not in html and "2pt" not in html


def test_a_papers_figure_is_not_headed_by_an_unrelated_problem():
    paper, own = read_lessons(FILE.replace("Skeletons", "Papers").encode())["own"].steps
    assert paper.statement(paper.problem) == () and "dW" in own.statement(own.problem)[0]
