"""Shares a replay among processes: sites that never see each other, or else the trainings."""

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from datetime import tzinfo
from functools import cache

from pvedge.errors import UserError
from pvedge.monitor import Monitor
from pvedge.monitor.settings import MonitorSettings
from pvedge.readings import Key
from pvedge.review.neighbours import Neighbours
from pvedge.studies.replay.runner import Outcome, Round, Runner, Summary

BATCH_READINGS = 2000
BATCHES_AHEAD = 8  # so that no process waits while another one trains


@contextmanager
def open_runner(
    monitor: Monitor,
    settings: MonitorSettings,
    zone: tzinfo | None,
    strings: list[Key],
    jobs: int,
    keep_state: bool,
) -> Iterator["Runner | SitesApart"]:
    """Only with `keep_state` is it sure to be `monitor` that takes the readings."""
    sites = Counter(site for site, _ in strings)
    groups = Counter(
        {tuple(it): sum(sites[site] for site in it) for it in Neighbours(settings).groups(sites)}
    )
    with ExitStack() as stack:
        if jobs > 1 and len(groups) > 1 and not keep_state:
            pools = [stack.enter_context(_pool(1)) for _ in range(min(jobs, len(groups)))]
            yield SitesApart(settings, zone, groups, pools)
        elif jobs > 1 and len(strings) > 1:
            cores = min(jobs, len(strings))
            yield Runner(monitor, zone, stack.enter_context(_pool(cores - 1)), cores)
        else:
            yield Runner(monitor, zone)


class SitesApart:
    """Like `Runner`. Each pool is one process, which keeps the monitor of its sites."""

    def __init__(
        self,
        settings: MonitorSettings,
        zone: tzinfo | None,
        groups: Counter[tuple[str, ...]],  # of neighbouring sites, with their strings
        pools: list[ProcessPoolExecutor],
    ) -> None:
        self._pools, self._place = pools, dict[str, int]()
        loads = [0] * len(pools)
        for sites, strings in groups.most_common():
            place = loads.index(min(loads))
            self._place |= dict.fromkeys(sites, place)
            loads[place] += strings
        self._settings = settings.monitor_json(), zone

    def run(self, rounds: Iterable[Round]) -> Iterator[Outcome]:
        pending: deque[tuple[list[int], list[Future[list[Outcome]]]]] = deque()
        for order, shares in self._batches(rounds):
            pairs = zip(self._pools, shares, strict=True)
            pending.append((order, [pool.submit(_run, self._settings, share) for pool, share in pairs]))
            if len(pending) > BATCHES_AHEAD:
                yield from _in_order(*pending.popleft())
        for batch in pending:
            yield from _in_order(*batch)

    def finish(self) -> Summary:
        summaries = [pool.submit(_finish, self._settings).result() for pool in self._pools]
        last = {key: additions for part, _ in summaries for key, additions in part.items()}
        return last, [promoted for _, part in summaries for promoted in part]

    def _batches(self, rounds: Iterable[Round]) -> Iterator[tuple[list[int], list[list[Round]]]]:
        """The pool of each reading, and each pool's rounds."""
        order: list[int] = []
        shares: list[list[Round]] = [[] for _ in self._pools]
        for readings in rounds:
            for share in shares:
                share.append([])
            for reading in readings:
                order.append(self._place.get(reading.site, 0))
                shares[order[-1]][-1].append(reading)
            if len(order) >= BATCH_READINGS:
                yield order, shares
                order, shares = [], [[] for _ in self._pools]
        yield order, shares


def _in_order(order: list[int], futures: list[Future[list[Outcome]]]) -> Iterator[Outcome]:
    outcomes = [iter(future.result()) for future in futures]
    return (next(outcomes[place]) for place in order)


@contextmanager
def _pool(size: int) -> Iterator[ProcessPoolExecutor]:
    pool = ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool
    except BrokenProcessPool:
        raise UserError(
            "a process of the replay was ended, perhaps for lack of memory; try --jobs 1"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


# The rest runs in a pool's process.


def _follow_parent() -> None:
    """Leave Ctrl-C to the command, and end if it is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@cache
def _runner(settings: tuple[str, tzinfo | None]) -> Runner:
    return Runner(Monitor(MonitorSettings.model_validate_json(settings[0])), settings[1])


def _run(settings: tuple[str, tzinfo | None], rounds: list[Round]) -> list[Outcome]:
    return list(_runner(settings).run(rounds))


def _finish(settings: tuple[str, tzinfo | None]) -> Summary:
    return _runner(settings).finish()
