"""Memory as Linux reports it; NaN on other systems."""

from __future__ import annotations

import ctypes
import gc
import math
import multiprocessing
import platform
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
SAMPLE_SECONDS = 0.005


def proc_field(file: str, name: str) -> str | None:
    path = Path("/proc", file)
    for line in path.read_text().splitlines() if path.exists() else []:
        key, _, value = line.partition(":")
        if key.strip() == name:
            return value.strip()
    return None


def proc_bytes(file: str, name: str) -> float:
    value = proc_field(file, name)
    return math.nan if value is None else 1024.0 * int(value.removesuffix("kB"))


def reset_peak_resident() -> float:
    """Give back freed memory, whose reuse would go unseen, and start the peak again from what is left."""
    if platform.libc_ver()[0] == "glibc":
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
    return proc_bytes("self/status", "VmRSS")


def peak_resident() -> float:
    return proc_bytes("self/status", "VmHWM")


def with_peak_anonymous(call: Callable[[], T]) -> tuple[float, T]:
    """Return the peak memory that no file backs, and the result. Linux keeps no such peak, so sample it."""
    samples: list[float] = []
    finished = threading.Event()

    def sample() -> None:
        while not samples or not finished.wait(SAMPLE_SECONDS):
            samples.append(proc_bytes("self/status", "RssAnon"))

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        result = call()
    finally:
        finished.set()
        sampler.join()
    return max(samples), result


def in_fresh_process(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function where no earlier work has raised the peak or left freed memory to reuse."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
