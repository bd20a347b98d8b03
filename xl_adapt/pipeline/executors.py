"""Running a job over many inputs, in this process or in others."""

import multiprocessing
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from typing import Any, TypeVar

Input = TypeVar("Input")
Output = TypeVar("Output")

_worker_of_run: dict[str, Callable[[Any], Any]] = {}


def ordered_map(
    make_worker: Callable[[], Callable[[Input], Output]],
    inputs: Iterable[Input],
    num_jobs: int = 1,
    executor: Executor | None = None,
) -> Generator[Output, None, None]:
    """Results in the order of ``inputs``, which are drawn only a little ahead.

    Each process calls ``make_worker`` once, so that models are loaded and not pickled.
    """
    if executor is not None:
        run = uuid.uuid4().hex
        pending: deque[Future[Output]] = deque()
        for item in inputs:
            pending.append(executor.submit(_work, run, make_worker, item))
            if len(pending) > 32 * num_jobs:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    elif num_jobs > 1:
        # A forked child can hang on a lock that one of torch's threads held.
        pool = ProcessPoolExecutor(num_jobs, multiprocessing.get_context("spawn"))
        try:
            yield from ordered_map(make_worker, inputs, num_jobs, pool)
        finally:
            pool.shutdown(cancel_futures=True)
    else:
        yield from map(make_worker(), inputs)


def _work(run: str, make_worker: Callable[[], Callable[[Input], Output]], item: Input) -> Output:
    worker = _worker_of_run.get(run)
    if worker is None:
        worker = make_worker()
        _worker_of_run.clear()
        _worker_of_run[run] = worker
    return worker(item)
