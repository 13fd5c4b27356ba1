"""`rtdecode evaluate`"""

from pathlib import Path
from typing import Annotated

import typer

from rtdecode.cli.options.group import Cluster, Jobs, Participants, Task
from rtdecode.cli.options.reading import Device, Events, Stream


def command(
    model: Annotated[
        Path,
        typer.Argument(
            metavar="MODEL", help="A model file; for a group, also the folder of their own models."
        ),
    ],
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(metavar="RECORDING", help="Recordings with markers to score on."),
    ] = None,
    classes: Annotated[
        list[str] | None,
        typer.Option(
            "--class",
            metavar="NAME=MARKER",
            help="A class's marker, if it differs from that in calibration. May be repeated.",
        ),
    ] = None,
    settings: Annotated[
        Path | None,
        typer.Option(
            "--settings",
            "--rules",
            metavar="FILE.toml",
            help="Also score the decision rules in this file.",
        ),
    ] = None,
    false_alarms: Annotated[
        float | None,
        typer.Option(
            "--false-alarms",
            metavar="PER_MINUTE",
            help="Pick each rule's threshold for this many false alarms per minute.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the scores as JSON.")] = False,
    events: Events = None,
    stream: Stream = None,
    device: Device = None,
    participants: Participants = None,
    task: Task = None,
    jobs: Jobs = 1,
    cluster: Cluster = None,
) -> None:
    """Score a model on recordings with markers."""
    from rtcalibrate.batch import EvaluationJob, evaluate_group
    from rtcalibrate.group.reading import ReadOptions
    from rtcalibrate.group.running import choose_group
    from rtdecode.cli.support.progress import progress_bar
    from rtdecode.cli.support.scores import print_group, print_scores

    group = choose_group(recordings, participants, task)
    job = EvaluationJob(classes, settings, false_alarms, ReadOptions(events, stream, device))
    if group is not None:
        print_group(evaluate_group(job, group, model, jobs, cluster), as_json)
        return
    with progress_bar("Evaluating") as progress:
        scores = job.run(recordings or [], model, progress)
    print_scores(scores, as_json)
