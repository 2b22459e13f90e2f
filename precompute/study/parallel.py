"""Independent trials on all cores, or on a Dask cluster."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from online.errors import DadMpcError
from precompute.progress import Progress

Job = TypeVar("Job")
Result = TypeVar("Result")

_PATIENCE = 10  # seconds to wait for a scheduler, and then for its first worker


def run_all(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    progress: Progress,
    task: str,
    cluster: str | None = None,
) -> list[Result]:
    """`function(job)` for each job, in the order of the jobs.

    The jobs run on the Dask scheduler at the address `cluster`, or else on all cores, of which the
    variable LOKY_MAX_CPU_COUNT caps the number. Jobs share no state, so one that carries its own
    seed gives the same result wherever it runs.
    """
    results: list[Result] = []
    progress(task, 0, len(jobs))
    stream = _on_cores(function, jobs) if cluster is None else _on_cluster(function, jobs, cluster)
    for result in stream:
        results.append(result)
        progress(task, len(results), len(jobs))
    return results


def _on_cores(function: Callable[[Job], Result], jobs: Sequence[Job]) -> Iterator[Result]:
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(n_jobs=-1 if len(jobs) > 1 else 1, return_as="generator", max_nbytes=None)
        yield from pool(delayed(function)(job) for job in jobs)


def _on_cluster(function: Callable[[Job], Result], jobs: Sequence[Job], address: str) -> Iterator[Result]:
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise DadMpcError('--cluster needs Dask. In the checkout, run: pip install ".[cluster]"') from error

    with contextlib.ExitStack() as stack:
        try:
            client = stack.enter_context(Client(address, timeout=_PATIENCE, set_as_default=False))
            client.wait_for_workers(1, timeout=_PATIENCE)
        except (OSError, ValueError, RuntimeError) as error:
            raise DadMpcError(
                f"{address}: found no Dask scheduler with a worker there ({error}). Give the address that "
                "`dask scheduler` printed and start `dask worker ADDRESS`, or leave out --cluster."
            ) from error
        try:
            for future in client.map(function, jobs, pure=False):
                yield future.result()
        except (KilledWorker, ImportError, OSError) as error:
            raise DadMpcError(
                f"{address}: the cluster could not run the trials ({error}). Check that its workers are "
                "up and have this version of dad-mpc installed, or leave out --cluster."
            ) from error
