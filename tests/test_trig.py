import numpy as np
import pytest

from barrierlab import trig


@pytest.mark.parametrize("by_tangent", [True, False])
def test_sine_and_cosine_are_right_to_rounding_on_any_processor(by_tangent, monkeypatch):
    monkeypatch.setattr(trig, "_VECTOR_TANGENT", by_tangent)
    rng = np.random.default_rng(1)
    scattered = rng.standard_normal(100_000) * 10 ** rng.uniform(-12, 12, 100_000)
    x = np.concatenate([scattered, np.pi / 2 * np.arange(-40, 41)])
    assert np.abs(trig.sin(x) - np.sin(x)).max() < 1e-15
    assert np.abs(trig.cos(x) - np.cos(x)).max() < 1e-15
    assert (trig.sin(0.0), trig.cos(0.0)) == (0, 1)
