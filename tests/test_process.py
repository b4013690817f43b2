"""hglm keeps within what its process may use, and leaves the process as it found it."""

import os
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from hglm import _process, _progress, _resources, hglm
from hglm._design import Workers
from hglm._process import single_threaded_blas
from hglm._resources import available_cores, available_memory

VERSION_1 = {
    "own": "5:cpu,cpuacct:/docker/abc\n4:memory:/docker/abc\n0::/\n",
    "cpu/cpu.cfs_quota_us": "250000",
    "cpu/cpu.cfs_period_us": "100000",
    "cpu/docker/cpu.cfs_quota_us": "-1",
    "cpu/docker/cpu.cfs_period_us": "100000",
    "memory/memory.limit_in_bytes": "5000000",
}
VERSION_2 = {
    "own": "0::/job/step\n",
    "job/cpu.max": "250000 100000",
    "job/step/cpu.max": "max 100000",
    "job/memory.max": "max",
    "job/step/memory.max": "5000000",
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A machine of 64 cores, whose control groups are the files under the folder returned."""
    monkeypatch.setattr(_resources, "CGROUPS", tmp_path)
    monkeypatch.setattr(_resources, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in ("PYTHON_CPU_COUNT", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    caches = available_memory, _resources._cpu_quota
    for function in caches:
        function.cache_clear()
    yield tmp_path
    for function in caches:
        function.cache_clear()


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_a_containers_limits(machine, files):
    for name, text in files.items():
        (machine / name).parent.mkdir(parents=True, exist_ok=True)
        (machine / name).write_text(text)
    assert (available_cores(), available_memory()) == (3, 5_000_000)


@pytest.mark.parametrize(
    "python, openmp, cores",
    [("", "", 64), ("default", "0", 64), ("100", "", 100), ("", "4,2", 4), ("3", "8", 3), ("", "200", 64)],
)
def test_cores_set_by_the_environment(machine, monkeypatch, python, openmp, cores):
    monkeypatch.setenv("PYTHON_CPU_COUNT", python)
    monkeypatch.setenv("OMP_NUM_THREADS", openmp)
    assert available_cores() == cores


@pytest.fixture
def blas_threads():
    """Return a function that gives BLAS's numbers of threads, which are 2."""
    blas = ThreadpoolController().select(user_api="blas")
    if not blas.lib_controllers:
        pytest.skip("this BLAS has no threads to set")
    with blas.limit(limits=2):
        yield lambda: {library.get_num_threads() for library in blas.lib_controllers}


def in_thread(job):
    thread = threading.Thread(target=job)
    thread.start()
    thread.join()


def test_the_last_thread_out_restores_blas(blas_threads):
    entered, may_leave = threading.Event(), threading.Event()

    def later_fit():
        with single_threaded_blas():
            entered.set()
            may_leave.wait()

    thread = threading.Thread(target=later_fit)
    with single_threaded_blas():
        thread.start()
        entered.wait()
    during = blas_threads()
    may_leave.set()
    thread.join()
    assert (during, blas_threads()) == ({1}, {2})


def test_other_threads_can_limit_blas_after_a_fit(blas_threads):
    seen = []

    def limit():
        with threadpool_limits(1):
            seen.append(blas_threads())

    with single_threaded_blas():
        pass
    in_thread(limit)
    assert seen == [{1}]


def test_a_blas_that_is_set_by_thread_is_limited_in_each(monkeypatch):
    own = threading.local()
    library = SimpleNamespace(
        get_num_threads=lambda: getattr(own, "count", 8), set_num_threads=lambda n: setattr(own, "count", n)
    )
    monkeypatch.setattr(_process, "_blas_libraries", lambda by_thread: [library] if by_thread else [])
    with single_threaded_blas():
        assert list(Workers(2).run([library.get_num_threads] * 3)) == [1, 1, 1]
    assert library.get_num_threads() == 8


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_worker_forked_during_a_fit_gets_its_threads_back(blas_threads):
    with single_threaded_blas():
        child = os.fork()
        if not child:
            os._exit(max(blas_threads()))
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 2


def test_a_stderr_that_only_writes(monkeypatch):
    written = []
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=written.append, flush=lambda: None))
    monkeypatch.setattr(_progress, "QUIET_SECONDS", 0)
    X = np.random.default_rng(0).normal(size=(30, 3))
    assert hglm(X, X[:, 0]).converged and not written


def test_passes_go_on_after_the_main_thread_has_ended(tmp_path):
    code = """if 1:
        import threading
        from hglm._design import Workers
        from hglm._design.shared import run_together
        def late():
            threading.main_thread().join()
            print(list(Workers(2).run([int, float])), run_together([int, float], 2, int))
            print(Workers().wait_for(int))
        threading.Thread(target=late).start()
    """
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=60, cwd=tmp_path
    )
    assert printed.stdout.splitlines() == ["[0, 0.0] [0, 0.0]", "0"], printed.stderr
