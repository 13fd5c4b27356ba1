"""Running one piece of work for each participant, here or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

import joblib

from rtcalibrate.group.participants import Participant, find_participants
from rtcalibrate.group.status import COLUMNS, StatusTable
from rtdecode._utils.errors import UserError
from rtdecode._utils.files import warn_if_locked, write_csv

Result = TypeVar("Result")

_CONNECT_TIMEOUT = 10.0  # s
_WORKER_TIMEOUT = 60.0  # s

log = logging.getLogger(__name__)


@dataclass
class Outcomes(Generic[Result]):
    """What became of each participant, by name.

    Attributes
    ----------
    results : dict
        What the work returned, in the group's order.
    failures : dict of str to str
        The error message of each participant who has no result.
    """

    results: dict[str, Result] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)


def choose_group(
    recordings: Sequence[Path] | None, participants: Path | None, task: str | None = None
) -> list[Participant] | None:
    """Decide whether a command runs for a group or for one person.

    Parameters
    ----------
    recordings : sequence of Path | None
        The command's arguments. A single BIDS folder counts as a group.
    participants : Path | None
        The value of `--participants`.
    task : str | None
        The value of `--task`.

    Returns
    -------
    group : list of Participant | None
        None if the arguments are one person's recordings.
    """
    if recordings and participants:
        raise UserError("Give either recordings or --participants, not both.")
    if recordings and len(recordings) == 1 and any(recordings[0].glob("sub-*/")):
        participants = recordings[0]
    if participants:
        return find_participants(participants, task)
    if not recordings:
        raise UserError("Give one or more recordings, or a group with --participants.")
    if task:
        raise UserError("--task picks recordings from a BIDS folder. Give one as --participants.")
    return None


@dataclass(frozen=True)
class GroupRunner:
    """Runs the same work for every participant, so that one failure costs no other result.

    Attributes
    ----------
    participants : sequence of Participant
    jobs : int
        The number of processes; -1 for one per core.
    cluster : str | None
        The address of a Dask scheduler, which then replaces `jobs`.
    """

    participants: Sequence[Participant]
    jobs: int = 1
    cluster: str | None = None

    def run(
        self,
        work: Callable[[Participant], Result],
        table: StatusTable | None = None,
        *,
        exclude: Callable[[Mapping[str, Result]], Mapping[str, str]] | None = None,
        columns: Callable[[Mapping[str, Result]], Mapping[str, Mapping[str, object]]] | None = None,
    ) -> Outcomes[Result]:
        """Run the work, and list how each participant fared.

        Parameters
        ----------
        work : callable
            Takes a participant. It and its result must pickle.
        table : StatusTable | None
            Where to write the list, if anywhere. This is checked before any work.
        exclude : callable | None
            Takes the results by name, and returns the reason for each that counts as a failure.
        columns : callable | None
            Takes the results by name, and returns more columns as `{column: {name: value}}`.

        Returns
        -------
        outcomes : Outcomes

        Raises
        ------
        UserError
            If the work fails for everyone.
        """
        path = table.choose_path() if table else None
        outcomes = _run_parallel(work, self.participants, self.jobs, self.cluster)
        for name, problem in (exclude(outcomes.results) if exclude else {}).items():
            del outcomes.results[name]
            outcomes.failures[name] = problem
        if path:
            extra = columns(outcomes.results) if columns else {}
            rows = [
                [
                    name,
                    "failed" if name in outcomes.failures else "done",
                    outcomes.failures.get(name, ""),
                    *(values.get(name) for values in extra.values()),
                ]
                for name in (participant.name for participant in self.participants)
            ]
            with warn_if_locked():
                write_csv(path, [*COLUMNS, *extra], rows)
        return outcomes


def _run_parallel(
    work: Callable[[Participant], Result],
    participants: Sequence[Participant],
    jobs: int,
    cluster: str | None,
) -> Outcomes[Result]:
    if jobs == 0 or jobs < -1:
        raise UserError(f"--jobs is {jobs}. Give the number of processes, or -1 for one per core.")
    finished: dict[str, tuple[Result | None, str | None]] = {}

    def run(batch: Sequence[Participant], processes: int) -> None:
        parallel = joblib.Parallel(
            processes, return_as="generator_unordered", batch_size=1, pre_dispatch="all"
        )
        for name, result, problem in parallel(joblib.delayed(_attempt)(work, p) for p in batch):
            finished[name] = result, problem
            outcome = f"failed: {problem}" if problem else "done"
            log.info("[%d/%d] %s %s", len(finished), len(participants), name, outcome)

    with _backend(cluster) as crashes:
        processes = -1 if cluster else min(joblib.effective_n_jobs(jobs), len(participants))
        try:
            run(participants, processes)
        except crashes:
            # One dead worker fails the whole batch, so rerun the rest one at a time.
            for participant in [p for p in participants if p.name not in finished]:
                try:
                    run([participant], processes)
                except crashes:
                    problem = "Its process died, perhaps for lack of memory."
                    finished[participant.name] = None, problem
                    log.warning("%s failed: %s", participant.name, problem)

    outcomes: Outcomes[Result] = Outcomes()
    for participant in participants:
        result, failure = finished[participant.name]
        if failure is None:
            outcomes.results[participant.name] = result  # type: ignore[assignment]
        else:
            outcomes.failures[participant.name] = failure
    if not outcomes.results:
        name, failure = next(iter(outcomes.failures.items()))
        raise UserError(f"Every participant failed. {name}: {failure}")
    return outcomes


def _attempt(
    work: Callable[[Participant], Result], participant: Participant
) -> tuple[str, Result | None, str | None]:
    try:
        if not participant.recordings:
            raise UserError("There is no recording for this participant.")
        return participant.name, work(participant), None
    except UserError as error:
        return participant.name, None, str(error)
    except Exception as error:
        return participant.name, None, f"{type(error).__name__}: {error}"


@contextmanager
def _backend(cluster: str | None) -> Iterator[tuple[type[Exception], ...]]:
    """Point joblib at the cluster, if any. Yields the errors that mean a worker died."""
    if not cluster:
        yield (BrokenExecutor,)
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise UserError("--cluster needs Dask. Run: pip install 'dask[distributed]'") from None
    try:
        client = Client(cluster, timeout=_CONNECT_TIMEOUT)
    except (OSError, ValueError) as error:
        raise UserError(
            f"No Dask scheduler answers at {cluster} ({error}). Give the address that "
            "`dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
        except TimeoutError:
            raise UserError(
                f"The cluster at {cluster} has no workers. Start some with `dask worker {cluster}`."
            ) from None
        with joblib.parallel_config(backend="dask", client=client):
            # Given a cluster of one thread, joblib would do the work in this process instead.
            backend, _ = joblib.parallel.get_active_backend()
            threads = backend.effective_n_jobs
            backend.effective_n_jobs = lambda n_jobs: max(2, threads(n_jobs))
            yield (KilledWorker,)
