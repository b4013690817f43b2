"""Hands a case to a rival through a folder of raw doubles, and reads its path back."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks.report import MISSING, duration, figure
from benchmarks.simulation import Floats
from benchmarks.solution import Solution
from benchmarks.timing import REPEAT_SECONDS
from benchmarks.workloads import Case

RIVALS = ("glmnet", "adelie", "celer", "scikit-learn")
LEAST_SQUARES_ONLY = ("celer", "scikit-learn")
ADELIE_VARIABLE = "ADELIE_PYTHON"
WRITING_SECONDS = 1.0
HERE = Path(__file__).resolve().parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Outcome:
    """Without a solution, `seconds` is the limit that the rival passed, or NaN with a `remark`."""

    seconds: float = np.nan
    solution: Solution | None = None
    refits: Solution | None = None  # of a relaxed fit, so at lambda 0
    remark: str = ""

    def time(self) -> str:
        return self.remark or (duration(self.seconds) if self.solution else f"> {self.seconds:g} s")

    def ratio_to(self, seconds: float) -> str:
        return MISSING if self.remark else ("" if self.solution else "> ") + figure(self.seconds / seconds)


def _command(rival: str) -> list[str]:
    if rival == "glmnet":
        return ["Rscript", str(HERE / "run_glmnet.R")]
    python = os.environ.get(ADELIE_VARIABLE) if rival == "adelie" else None
    return [python or sys.executable, "-m", "benchmarks.rivals.run_python", rival]


def _environment() -> dict[str, str]:
    return {**os.environ, **ONE_THREAD, "PYTHONPATH": str(HERE.parents[1])}


@cache
def installed_version(rival: str) -> str | None:
    """Given no job, a rival's script prints its version."""
    try:
        answer = subprocess.run(_command(rival), env=_environment(), capture_output=True, text=True)
    except OSError:
        return None
    return answer.stdout.strip() if answer.returncode == 0 else None


def run_rival(rival: str, case: Case, lambdas: Floats, limit: float, gap: float = 1e-4) -> Outcome:
    """Time a rival on a grid. Those that stop on a duality gap are asked for `gap`."""
    if not installed_version(rival) or (rival in LEAST_SQUARES_ONLY and case.family != "gaussian"):
        return Outcome(remark=MISSING)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_case(folder, case, lambdas)
        job = {"folder": name, "family": case.family, "alpha": case.alpha, "relax": int(case.relax)}
        job |= {"rows": len(case.y), "gap": gap, "repeat_seconds": REPEAT_SECONDS}
        log = folder / "log"
        try:
            status = _run([*_command(rival), *(f"{key}={value}" for key, value in job.items())], log, limit)
        except subprocess.TimeoutExpired:
            return Outcome(limit)
        if status:
            print(f"{rival} failed:\n{log.read_text()}", file=sys.stderr)
            return Outcome(remark="failed")
        solution = _read_solution(folder / "path", lambdas, case.X.shape[1])
        refits = _read_solution(folder / "refits", 0 * lambdas, case.X.shape[1]) if case.relax else None
        return Outcome(np.fromfile(folder / "seconds").item(), solution, refits)


def _run(command: list[str], log: Path, limit: float) -> int:
    with (
        log.open("w") as errors,
        subprocess.Popen(command, env=_environment(), stdout=subprocess.PIPE, stderr=errors) as process,
    ):
        try:
            assert process.stdout is not None
            process.stdout.readline()  # the script prints a line once its data is loaded
            # A first run that ends just within the repeating time is followed by a second.
            process.communicate(timeout=max(limit, 2 * REPEAT_SECONDS) + WRITING_SECONDS)
        finally:
            process.kill()
    return process.returncode


def _write_case(folder: Path, case: Case, lambdas: Floats) -> None:
    X = case.X
    arrays = {"x": X.data, "indices": X.indices, "indptr": X.indptr} if sp.issparse(X) else {"x": X.T}
    for name, values in {**arrays, "y": case.y.T, "lambdas": lambdas}.items():
        np.ascontiguousarray(values, dtype=float).tofile(folder / name)


def _read_solution(file: Path, lambdas: Floats, p: int) -> Solution:
    """The file holds the number of steps; then, by linear predictor and step, an intercept and p slopes."""
    values = np.fromfile(file)
    steps = int(values[0])
    coefficients = values[1:].reshape(-1, steps, p + 1).transpose(0, 2, 1)
    return Solution(lambdas[:steps], coefficients[:, 0], coefficients[:, 1:])
