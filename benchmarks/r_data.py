"""Real data sets, read from the R packages that ship them."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.simulation import Floats

# By package: code that defines x and y from its data.
RECIPES = {
    "ALL": "data(ALL, package = 'ALL'); x <- t(Biobase::exprs(ALL)); y <- ALL$mol.biol == 'BCR/ABL'",
    "kernlab": "data(spam, package = 'kernlab'); x <- as.matrix(spam[, 1:57]); y <- spam$type == 'spam'",
    "AER": "data(NMES1988, package = 'AER'); x <- model.matrix(~ .^2, NMES1988[, 7:19])[, -1];"
    "y <- NMES1988$visits",
}


def read_from_r(package: str) -> tuple[Floats, Floats] | None:
    """Return X and y, or None if R or the package is not installed."""
    if shutil.which("Rscript") is None:
        return None
    script = (
        f"if (nzchar(system.file(package = '{package}'))) suppressMessages({{"
        f"{RECIPES[package]}; writeBin(as.double(c(nrow(x), y, x)), 'data')}})"
    )
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", "-e", script], cwd=folder, check=True)
        file = Path(folder, "data")
        if not file.exists():
            return None
        values = np.fromfile(file)
    columns = values[1:].reshape((int(values[0]), -1), order="F")
    return columns[:, 1:], columns[:, 0]
