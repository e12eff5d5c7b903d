import math
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import assert_mean, epidemic

import workbench as wb
from benchmarks.lives import lives_net

TIMES = [0, 2, 5, 30]
NETS = {"queue": epidemic(50), "counts": epidemic(50, wb.Exponential(0.2)), "independent": lives_net(20)}


@pytest.mark.parametrize("path", NETS)
def test_results_do_not_depend_on_how_runs_are_shared_out(path):
    alone = wb.ensemble(NETS[path], 70, TIMES, 1, workers=1)
    assert alone.counts.index.names == ["run", "time"] and alone.counts.xs(5, level="time").iloc[:, 0].nunique() > 3
    pd.testing.assert_frame_equal(wb.ensemble(NETS[path], 70, TIMES, 1, workers=3).counts, alone.counts)
    logged = wb.ensemble(NETS[path], 70, TIMES, 1, summary=lambda run: {"path": run.sampler})
    pd.testing.assert_frame_equal(logged.counts, alone.counts)
    assert set(logged.summaries.path) == {path}


def test_a_process_pool():
    expected = wb.ensemble(NETS["queue"], 20, TIMES, 1).counts
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pd.testing.assert_frame_equal(wb.ensemble(NETS["queue"], 20, TIMES, 1, executor=pool).counts, expected)


@pytest.mark.filterwarnings("ignore")  # Dask's own, of the worker that it lost
def test_a_cluster_that_loses_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    expected, grave, me = wb.ensemble(NETS["queue"], 200, TIMES, 1).counts, str(tmp_path / "died"), os.getpid()

    def die_once(run):
        try:
            os.close(os.open(grave, os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return os.getpid()
        os._exit(1)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        runs = wb.ensemble(NETS["queue"], 200, TIMES, 1, executor=client, summary=die_once)
    assert os.path.exists(grave) and me not in set(runs.summaries)
    pd.testing.assert_frame_equal(runs.counts, expected)


def test_a_sweep_shares_its_random_numbers():
    net = wb.Net({"c": 1})
    net.place("alive", 100)
    net.transition("die", "alive", None, wb.Weibull(2, 5), factor="c")
    runs = wb.ensemble(net, 400, [0, 5], 1, {"c": [1, 1.1]})
    low, high = (runs.counts.alive.loc[c, :, 5].to_numpy() for c in (1, 1.1))
    assert (low >= high).all()
    assert_mean(high, 100 * math.exp(-1.1))
    assert runs.mean().alive[1, 5] == low.mean() and runs.quantile(0.9).alive[1, 5] == np.quantile(low, 0.9)
    assert len(runs.plot().lines) == 2
    with pytest.raises(wb.InputError, match="no parameter 'cc'"):
        wb.ensemble(net, 2, [1], parameters={"cc": 2})


def test_many_reactions_against_their_exact_means():
    net = wb.Net()
    for stage in range(13):
        net.place(f"x{stage}", 50 * (stage == 0))
    for stage in range(12):
        net.reaction(f"r{stage}", {f"x{stage}": 1}, {f"x{stage + 1}": 1}, wb.Exponential(2), factor=f"x{stage}")
    counts = wb.ensemble(net, 2000, [4], 1).counts
    for stage in (3, 8, 11):
        assert_mean(counts[f"x{stage}"], 50 * math.exp(-8) * 8**stage / math.factorial(stage))
