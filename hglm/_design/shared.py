"""Jobs that read the same large X run together, so that one pass over it serves them all.

Each job has a thread. When it needs a pass it leaves a request and waits; once no job can go on, the caller's
thread makes one pass for all the requests. A job gets the very numbers that it would have got alone.
"""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from enum import Enum, auto
from functools import partial
from itertools import accumulate
from typing import TYPE_CHECKING, Any, TypeVar

from hglm._design.workers import Workers
from hglm._process import can_start_threads
from hglm._resources import available_memory

if TYPE_CHECKING:
    from hglm._design.piecewise import PiecewiseDesign
    from hglm._design.tasks import Request
    from hglm._typing import Array

T = TypeVar("T")

MOST_JOBS = 64  # under way at once, each with a thread
MEMORY_SHARE = 0.25  # of what is available, for all the jobs under way
POLL_SECONDS, WIND_DOWN_SECONDS = 0.02, 0.5
# A job that uses no processor time for this long is taken to be blocked, perhaps on a lock that a waiting job
# holds, and the pass goes ahead without it. Where threads have no clocks, a slow job looks the same.
HAS_THREAD_CLOCKS = hasattr(time, "pthread_getcpuclockid")
BLOCKED_SECONDS = 0.1 if HAS_THREAD_CLOCKS else 2.0


class _State(Enum):
    COMPUTING = auto()
    WAITING = auto()  # for a pass
    SERVED = auto()  # and waiting for its turn to compute


class Member:
    """A job that is under way."""

    def __init__(self, meeting: _Meeting) -> None:
        self._meeting = meeting
        self.state, self.turn = _State.COMPUTING, threading.Semaphore(0)
        self.memory = 0  # the most bytes that it has said it needs
        self.request: tuple[PiecewiseDesign, Request] | None = None
        self.sums: deque[Array] = deque()
        self.clock: Callable[[], float] = float
        self._used, self._last_seen_busy = 0.0, time.monotonic()

    def expect_to_hold(self, size: int) -> None:
        self.memory = max(self.memory, size)

    def ask(self, design: PiecewiseDesign, request: Request) -> Iterator[Array]:
        """Wait for the next pass over the design, and return the request's sums."""
        with self._meeting.changed:
            if self._meeting.is_over:
                raise CancelledError
            self.request, self.state = (design, request), _State.WAITING
            self._meeting.changed.notify()
        self.turn.acquire()
        if self._meeting.is_over:
            raise CancelledError
        sums = self.sums
        return (sums.popleft() for _ in range(len(sums)))  # each is let go of as it is used

    def resume(self) -> None:
        self.state, self._last_seen_busy = _State.COMPUTING, time.monotonic()
        self.turn.release()

    def is_blocked(self) -> bool:
        if (used := self.clock()) != self._used:
            self._used, self._last_seen_busy = used, time.monotonic()
        return time.monotonic() > self._last_seen_busy + BLOCKED_SECONDS


class _ThisThread(threading.local):
    member: Member | None = None


_THIS_THREAD = _ThisThread()


def current_member() -> Member | None:
    """Return the job that this thread runs, if it runs together with others."""
    return _THIS_THREAD.member


class _Meeting:
    """`changed` guards the members and their states."""

    def __init__(self, jobs: Sequence[Callable[[], Any]], workers: Workers) -> None:
        self.changed, self.is_over = threading.Condition(), False
        self.results: list[Any] = [None] * len(jobs)
        self._unstarted, self._workers = deque(enumerate(jobs)), workers
        self._members: list[Member] = []  # the oldest first
        self._errors: list[BaseException] = []
        self._budget, self._largest = MEMORY_SHARE * available_memory(), 0

    def hold(self) -> None:
        try:
            while True:
                self._workers.report()
                with self.changed:
                    if self._errors:
                        raise self._errors[0]
                    if not (self._members or self._unstarted):
                        return
                    due = [] if self._give_turns() else self._due()
                    if not due:
                        self.changed.wait(POLL_SECONDS)
                self._serve(due)
        finally:
            with self.changed:
                self.is_over = True
                for member in self._members:
                    member.turn.release()
                self.changed.wait_for(lambda: not self._members, WIND_DOWN_SECONDS)

    def _in_state(self, state: _State) -> list[Member]:
        return [member for member in self._members if member.state is state]

    def _give_turns(self) -> bool:
        """Let jobs go on, or start, as far as there are threads for them. Return whether any computes."""
        threads = self._workers.threads
        busy = [member for member in self._in_state(_State.COMPUTING) if not member.is_blocked()]
        resumed = self._in_state(_State.SERVED)[: max(threads - len(busy), 0)]
        for member in resumed:
            member.resume()
        self._largest = max([self._largest, *(member.memory for member in self._members)])
        most = min(max(self._budget / max(self._largest, 1), 1), MOST_JOBS)
        room = min(int(most) - len(self._members), threads - len(self._in_state(_State.COMPUTING)))
        started = [self._unstarted.popleft() for _ in range(min(room, len(self._unstarted)))]
        for index, job in started:
            member = Member(self)
            threading.Thread(target=self._run, args=(member, index, job), name=f"hglm-{index}").start()
            self._members.append(member)
        return bool(busy or resumed or started)

    def _due(self) -> list[Member]:
        """Return the jobs to serve. If they have outgrown the memory, the later ones wait for the earlier."""
        waiting = self._in_state(_State.WAITING)
        totals = accumulate(member.memory for member in waiting)
        return waiting[: max(sum(1 for total in totals if total <= self._budget), 1)]

    def _serve(self, due: list[Member]) -> None:
        by_design: dict[PiecewiseDesign, dict[Member, Request]] = {}
        for member in due:
            assert member.request is not None
            (design, request), member.request = member.request, None
            by_design.setdefault(design, {})[member] = request
        for design, requests in by_design.items():
            replies = design.one_pass(list(requests.values()), self._workers)
            for member, sums in zip(requests, replies, strict=True):
                member.sums, member.state = deque(sums), _State.SERVED

    def _run(self, member: Member, index: int, job: Callable[[], Any]) -> None:
        _THIS_THREAD.member = member
        try:
            if HAS_THREAD_CLOCKS:
                member.clock = partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))
            self.results[index] = job()
        except BaseException as error:
            self._errors.append(error)
        finally:
            with self.changed:
                self._members.remove(member)
                self.changed.notify()


def run_together(jobs: Sequence[Callable[[], T]], threads: int, poll: Callable[[], None]) -> list[T]:
    """Return each job's result. `poll` is called from this thread meanwhile, and may raise to stop them."""
    if len(jobs) <= 1 or current_member() is not None or not can_start_threads():
        return [job() for job in jobs]
    meeting = _Meeting(jobs, Workers(threads, poll))
    meeting.hold()
    return meeting.results
