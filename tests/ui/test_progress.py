"""How often a long run redraws the page, on a clock that the test moves."""

from types import SimpleNamespace

import numpy as np
import pytest

from barrierlab.ui.serving import progress


@pytest.fixture
def run(monkeypatch):
    run = SimpleNamespace(now=0.0, bars=[], tables=[], checks=[])
    monkeypatch.setattr(progress, "monotonic", lambda: run.now)
    monkeypatch.setattr(progress, "raise_if_superseded", lambda: run.checks.append(run.now))
    slot = SimpleNamespace(progress=lambda share, text: run.bars.append((run.now, share, text)))
    run.shown = progress.ProgressView(slot, lambda table: run.tables.append((run.now, table)))
    return run


def test_redraws_leave_growing_lulls_but_every_batch_can_stop(run):
    for batch in range(1, 1001):
        run.now = batch / 10
        run.shown.report(batch, 1000)
        run.shown.partial(batch)
    assert len(run.checks) == 2000
    lulls = np.diff(sorted({seen[0] for seen in run.bars + run.tables}))
    assert lulls.min() > 0.49 and lulls[:8].max() > 3 and lulls.max() < 8.2
    assert {bar[0] for bar in run.bars} <= {table[0] for table in run.tables}
    assert all(share == pytest.approx(when / 100) for when, share, _ in run.bars)


def test_the_first_table_is_drawn_at_once_and_a_later_one_on_the_next_beat(run):
    for now, table in ((0.5, None), (0.6, "first"), (0.7, "second"), (1.2, None), (2.0, None)):
        run.now = now
        if table:
            run.shown.partial(table)
        else:
            run.shown.report(1, 10)
    assert run.tables == [(0.6, "first"), (1.2, "second")]
