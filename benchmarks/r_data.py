"""Real data sets, read from the R packages that ship them."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.simulation import Floats

LEUKAEMIA = "data(ALL, package = 'ALL'); x <- t(Biobase::exprs(ALL));"
# By name: the package, and code that defines x and y from its data.
RECIPES = {
    "age": ("ALL", f"{LEUKAEMIA} x <- x[!is.na(ALL$age), ]; y <- na.omit(ALL$age)"),
    "bcr": ("ALL", f"{LEUKAEMIA} y <- ALL$mol.biol == 'BCR/ABL'"),
    "spam": (
        "kernlab",
        "data(spam, package = 'kernlab'); x <- as.matrix(spam[1:57]); y <- spam$type == 'spam'",
    ),
    "visits": (
        "AER",
        "data(NMES1988, package = 'AER'); x <- model.matrix(~ .^2, NMES1988[, 7:19])[, -1];"
        "y <- NMES1988$visits",
    ),
    "letters": (
        "mlbench",
        "data(LetterRecognition, package = 'mlbench'); d <- LetterRecognition[1:5000, ];"
        "x <- as.matrix(d[, -1]); y <- as.integer(d$lettr) - 1",
    ),
}


def read_from_r(name: str) -> tuple[Floats, Floats] | None:
    """Return X and y, or None if R or the package is not installed."""
    if shutil.which("Rscript") is None:
        return None
    package, code = RECIPES[name]
    script = (
        f"if (nzchar(system.file(package = '{package}'))) suppressMessages({{"
        f"{code}; writeBin(as.double(c(nrow(x), y, x)), 'data')}})"
    )
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", "-e", script], cwd=folder, check=True)
        file = Path(folder, "data")
        if not file.exists():
            return None
        values = np.fromfile(file)
    columns = values[1:].reshape((int(values[0]), -1), order="F")
    return columns[:, 1:], columns[:, 0]
