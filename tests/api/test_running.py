"""Threads, executors, progress bars and Ctrl-C."""

import _thread
import io
import multiprocessing
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from api_support import BINARY, DATA, InverseGaussian, X, Y, assert_close

from hglm import _progress, cv, hglm

OPTIONS = {"family": "binomial", "alpha": [0.5, 1], "nlambda": 10, "exclude": lambda x, y, weights: [4]}
PATIENT = {"family": "binomial", "nfolds": 3, "repeats": 2, "patience": 3}


def assert_same_as_serial(shared=OPTIONS, **options):
    expected, result = (cv.hglm(X, BINARY, **shared, **more) for more in ({"n_jobs": 1}, options))
    assert_close([result.cvm, result.cvsd], [expected.cvm, expected.cvsd], 1e-9)
    assert (result.alpha, result.lambda_1se) == (expected.alpha, expected.lambda_1se)


def test_threads():
    assert_same_as_serial(n_jobs=3)
    assert_same_as_serial(PATIENT, n_jobs=-2)
    with ThreadPoolExecutor(2) as pool:
        assert_same_as_serial(executor=pool)
        assert pool.submit(int).result() == 0  # the user's pool is left open


def test_process_pool():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_same_as_serial(executor=pool)
        assert_same_as_serial(PATIENT, executor=pool)


def test_a_thread_that_outlives_the_main_thread():
    code = """if True:
        import threading, numpy as np, hglm
        x = np.random.default_rng(0).normal(size=(30, 3))
        def work():
            threading.main_thread().join()
            print(hglm.cv.hglm(x, x[:, 0], nfolds=3, nlambda=4, n_jobs=2).cvm.size)
        threading.Thread(target=work).start()
    """
    done = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("4\n", "")


def test_an_executor_is_sent_the_data_once_for_each_worker():
    class Recorder(Executor):
        _max_workers = 3

        def submit(self, function, *arguments):
            messages.append(pickle.dumps((function, arguments)))
            function, arguments = pickle.loads(messages[-1])
            future = Future()
            future.set_result(function(*arguments))
            return future

    messages = []
    assert_same_as_serial(executor=Recorder())
    assert [message.count(X[77, 3].tobytes()) >= 1 for message in messages] == [True] * 3


def test_dask_cluster_is_sent_the_data_once_for_each_worker():
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    loopback["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        submit, sizes = client.submit, []

        def measured(*arguments):
            sizes.append(len(pickle.dumps(arguments)))
            return submit(*arguments)

        client.submit = measured
        assert_same_as_serial(executor=client)
    assert len(sizes) == 20
    assert max(sizes) < X.nbytes
    with pytest.raises(ValueError, match="executor is closed"):
        cv.hglm(X, Y, executor=client)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("fitter", [hglm, cv.hglm])
@pytest.mark.parametrize(
    ("progress", "stream", "quiet_seconds", "shown"),
    [
        (True, io.StringIO, 60, True),
        (False, Terminal, 0, False),
        (None, Terminal, 0, True),
        (None, Terminal, 60, False),
        (None, io.StringIO, 0, False),
    ],
)
def test_when_a_bar_is_shown(monkeypatch, fitter, progress, stream, quiet_seconds, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(_progress, "QUIET_SECONDS", quiet_seconds)
    fitter(X, Y, progress=progress)
    assert ("hglm:" in sys.stderr.getvalue()) == shown
    assert ("100%" in sys.stderr.getvalue()) or not progress


class Dawdling(InverseGaussian):
    """Slow enough to be caught at work; its fiftieth evaluation sets off `event`."""

    def __init__(self, event):
        super().__init__()
        self.event, self.evaluations = event, []

    def variance(self, mu):
        self.evaluations.append(threading.current_thread())
        if len(self.evaluations) == 50:
            self.event()
        threading.Event().wait(0.002)
        return super().variance(mu)


def fail():
    raise ZeroDivisionError


@pytest.mark.parametrize(
    ("event", "error"), [(_thread.interrupt_main, KeyboardInterrupt), (fail, ZeroDivisionError)]
)
@pytest.mark.parametrize(("fitter", "n_jobs"), [(hglm, 1), (cv.hglm, 1), (cv.hglm, 2)])
def test_ctrl_c_or_a_failure_stops_every_thread(fitter, n_jobs, event, error):
    family, lambdas = Dawdling(event), np.geomspace(0.1, 1e-4, 1000)
    with pytest.raises(error):
        fitter(X, DATA["amount"], family=family, lambdas=lambdas, n_jobs=n_jobs)
    for thread in set(family.evaluations) - {threading.main_thread()}:
        thread.join()
    assert len(family.evaluations) < lambdas.size  # so not even one path was finished
