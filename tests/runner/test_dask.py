"""Two worker processes on this machine give the same bits as threads, even if one is lost."""

import json
import logging
from contextlib import contextmanager
from functools import partial

import psutil
import pytest

import barrierlab as bl
from barrierlab.cli import main

distributed = pytest.importorskip("distributed")
CASE = bl.preset("casella-roberts-4")


@contextmanager
def local_cluster(workers, processes=True):
    """Dask serves HTTP even with no dashboard, on an address that does not follow `host`."""
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            n_workers=workers,
            threads_per_worker=1,
            processes=processes,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, timeout=5) as client,
    ):
        yield cluster, client


def listening_addresses():
    me = psutil.Process()
    sockets = (each for one in (me, *me.children(recursive=True)) for each in one.net_connections())
    return {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}


def test_a_cluster_gives_the_same_bits_even_when_a_worker_stops(capsys):
    local = bl.estimate(CASE, "euler-bridge", 600_000, 1, steps=32)
    with local_cluster(2) as (cluster, client):
        assert listening_addresses() == {"127.0.0.1"}
        arguments = "run casella-roberts-4 --method euler-bridge --paths 600000 --steps 32 --json"
        assert main([*arguments.split(), "--scheduler", cluster.scheduler_address]) == 0
        assert json.loads(capsys.readouterr().out)[0]["value"] == local.value
        for method in ("exact-rb", "poisson-qmc", "mlmc"):
            assert (
                bl.estimate(CASE, method, 20_000, 1, executor=client.get_executor()).value
                == bl.estimate(CASE, method, 20_000, 1).value
            )

        in_flight = []

        def stop_a_worker(done, total):
            in_flight.append(len(cluster.scheduler.tasks))
            if len(in_flight) == 3:
                cluster.sync(next(iter(cluster.workers.values())).close, timeout=5)

        found = bl.estimate(
            CASE,
            "euler-bridge",
            600_000,
            1,
            steps=32,
            executor=client.get_executor(),
            progress=stop_a_worker,
        )
        assert len(client.nthreads()) == 1
    assert (found.value, found.std_error, found.work) == (local.value, local.std_error, local.work)
    assert max(in_flight) <= 10 < len(in_flight)


def test_cancelling_a_run_leaves_its_twin_running():
    with local_cluster(1, processes=False) as (_, client):
        run = partial(bl.estimate, CASE, "euler", 100_000, 1, steps=256)
        executor, cancelled = client.get_executor(), []

        def stop(done, total):
            raise InterruptedError

        def start_and_cancel_a_twin(done, total):
            if not cancelled:
                cancelled.append(True)
                with pytest.raises(InterruptedError):
                    run(executor=executor, progress=stop)

        assert run(executor=executor, progress=start_and_cancel_a_twin).value == run().value


@pytest.mark.parametrize("closing", ["cluster", "client"])
def test_closing_in_mid_run_is_a_clear_error(closing):
    with local_cluster(1, processes=False) as (cluster, client):
        run = partial(bl.estimate, CASE, "euler", 10**8, 1, executor=client.get_executor())
        closed = cluster if closing == "cluster" else client
        for _ in ("in mid-run", "already closed"):
            with pytest.raises(bl.ProblemError, match="executor closed"):
                run(progress=lambda done, total: closed.close())
