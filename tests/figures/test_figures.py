"""What all figures share: the unchecked sketch, the frames and the barriers."""

import numpy as np
import pytest

import barrierlab as bl
from barrierlab import plot
from barrierlab.figures.common.barriers import add_barriers
from barrierlab.figures.common.spec import FigureSpec
from barrierlab.figures.common.style import style_of
from barrierlab.methods import METHODS

OPTION = bl.preset("gbm-up-out-put-sigma0.4")


def drawn(problem):
    sketch = FigureSpec("Time", "X")
    add_barriers(sketch, problem, [80, 120])
    return sketch.done()


def test_a_sketch_becomes_an_ordinary_figure_with_its_frames():
    figure = plot.missed_hits(OPTION)
    assert len(figure.frames) == len(figure.to_dict()["frames"]) > 10
    assert [step.args[0][0] for step in figure.layout.sliders[0].steps] == [
        frame.name for frame in figure.frames
    ]
    assert figure.update_layout(xaxis_title="Years").layout.xaxis.title.text == "Years"
    with pytest.raises(ValueError, match="height"):
        figure.update_layout(height="tall")


def test_every_method_has_a_marker_of_its_own():
    assert len({style_of(name)[1] for name in METHODS}) == len(METHODS)


def test_a_curve_with_a_step_is_drawn_as_it_is():
    figure = drawn(OPTION.changed("barrier.upper", "130*exp(0.1*t) - 10*(t > 0.3)"))
    line = next(figure.select_traces({"name": "barrier"}))
    assert line.y == pytest.approx(130 * np.exp(0.1 * line.x) - 10 * (line.x > 0.3), abs=1e-9)
    assert np.diff(line.x)[np.diff(line.y).argmin()] < 1e-6


def test_time_outside_the_window_is_shaded_and_has_no_barrier():
    figure = drawn(OPTION.changed("barrier.watch_from", 0.25, {"barrier.watch_to": 0.5}))
    line = next(figure.select_traces({"name": "barrier"}))
    assert [line.x[0], line.x[-1]] == pytest.approx([0.25, 0.5])
    assert [(shape.x0, shape.x1) for shape in figure.layout.shapes] == [(0, 0.25), (0.5, 1)]


def test_listed_dates_are_gates():
    (levels_by_date,) = drawn(OPTION.changed("barrier.dates", [0.1, 0.7])).data
    assert (levels_by_date.x[::3].tolist(), levels_by_date.y[::3].tolist()) == (
        [0.1, 0.7],
        [130, 130],
    )
