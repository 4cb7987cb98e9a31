"""Two worker processes on this machine give the same bits as threads, even if one is lost."""

import json
import logging

import pytest

import barrierlab as bl
from barrierlab.cli import main

distributed = pytest.importorskip("distributed")
CASE = bl.preset("casella-roberts-4")


def test_a_cluster_gives_the_same_bits_even_when_a_worker_stops(capsys):
    local = bl.estimate(CASE, "euler-bridge", 600_000, 1, steps=32)
    shape = {"n_workers": 2, "threads_per_worker": 1, "silence_logs": logging.CRITICAL}
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_port=0,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **shape,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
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
