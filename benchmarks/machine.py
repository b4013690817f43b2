"""The hardware and the versions that the figures belong to."""

from __future__ import annotations

import os
import platform
import subprocess
from importlib.metadata import version
from pathlib import Path

from benchmarks.memory import proc_bytes, proc_field
from benchmarks.rivals.launch import VERSIONS


def checkout_revision() -> str:
    """The benchmarks import hglm from the checkout, so an installed version could be another one."""
    command = ["git", "describe", "--tags", "--always", "--dirty"]
    try:
        return subprocess.run(
            command, cwd=Path(__file__).parent, capture_output=True, text=True, check=True
        ).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return "of unknown revision"


def describe_machine() -> str:
    processor = proc_field("cpuinfo", "model name") or platform.processor() or "unknown processor"
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = proc_bytes("meminfo", "MemTotal")
    hardware = [processor, f"{cores} cores", *([f"{memory / 2**30:.0f} GiB"] if memory > 0 else [])]
    versions = {
        "Python": platform.python_version(),
        "hglm": checkout_revision(),
        **{name: version(name) for name in ("NumPy", "SciPy", "pandas")},
        **{rival: number or "not installed" for rival, number in VERSIONS.items()},
    }
    software = ", ".join(f"{name} {number}" for name, number in versions.items())
    return f"{', '.join(hardware)}, {platform.system()} {platform.machine()}; {software}."
