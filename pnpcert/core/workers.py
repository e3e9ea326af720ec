"""Work on several cores or on a cluster, and one thread for small matrices."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController, threadpool_limits

from pnpcert.core.errors import PnpcertError

Progress = Callable[[str, float], None]
"""Is told the name of a stage, and the share of it that is done."""


def silent(stage: str, share: float) -> None:
    """Progress that nobody watches."""


@cache
def _controller() -> Any:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Threads only slow small matrices down, tenfold where worker processes fill the cores."""
    return _controller().limit(limits=1, user_api="blas")


T = TypeVar("T")


@contextmanager
def workers(jobs: int | None = None, dask: str | None = None) -> Iterator[None]:
    """Run the sweeps inside on `jobs` processes, or on the Dask scheduler at an address."""
    from joblib import parallel_config  # too slow an import for `check`

    with ExitStack() as stack:
        if dask is None:
            stack.enter_context(parallel_config(n_jobs=jobs or -1))
        else:
            stack.enter_context(_client(dask, jobs))
            stack.enter_context(parallel_config(backend="dask", n_jobs=-1))
        yield


def sweep(
    task: Callable[[Any], T], items: Sequence[Any], stage: str, progress: Progress | None = None
) -> list[T]:
    """The results of a task on each item, in order."""
    from joblib import Parallel, delayed

    results = []
    calls = (delayed(_on_one_thread)(task, item) for item in items)
    for result in Parallel(return_as="generator")(calls):
        results.append(result)
        if progress:
            progress(stage, len(results) / len(items))
    return results


def _on_one_thread(task: Callable[[Any], T], item: Any) -> T:
    # The last digits of an eigenvalue depend on how many threads computed it.
    with threadpool_limits(1):
        return task(item)


def _client(address: str, jobs: int | None) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise PnpcertError("--dask needs Dask: install pnpcert with its extra, [all]") from error
    try:
        if address == "local":
            return Client(n_workers=jobs, threads_per_worker=1, dashboard_address=None)
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise PnpcertError(f"--dask {address}: no scheduler answers ({error})") from error
