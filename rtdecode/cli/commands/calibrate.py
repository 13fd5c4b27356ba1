"""`rtdecode calibrate`"""

from pathlib import Path
from typing import Annotated

import typer

from rtdecode.cli.options.group import Cluster, Jobs, Participants, Task
from rtdecode.cli.options.reading import Device, Events, Stream
from rtdecode.cli.options.recipes import Channels, RecipeChanges, RecipeName


def command(
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="MODEL.rtm",
            help="The model file to write; for a group, a folder.",
        ),
    ],
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="RECORDING",
            help="Recordings with markers to fit on. The recipe ssvep can do without.",
        ),
    ] = None,
    recipe: RecipeName = "motor",
    classes: Annotated[
        list[str] | None,
        typer.Option(
            "--class",
            metavar="NAME=MARKER",
            help="A class and its marker. Repeat it for each. By default each marker is a class.",
        ),
    ] = None,
    channels: Channels = None,
    overrides: RecipeChanges = None,
    report: Annotated[
        bool,
        typer.Option("--report/--no-report", help="Write the report MODEL.html beside the model."),
    ] = True,
    as_json: Annotated[bool, typer.Option("--json", help="Print the scores as JSON.")] = False,
    events: Events = None,
    stream: Stream = None,
    device: Device = None,
    participants: Participants = None,
    task: Task = None,
    jobs: Jobs = 1,
    cluster: Cluster = None,
    overwrite: Annotated[
        bool,
        typer.Option(
            "--overwrite", help="Replace an output file even if it is not a model or a report."
        ),
    ] = False,
) -> None:
    """Fit a model on recordings, and report how well it does on held-out data."""
    from rtcalibrate.batch import CalibrationJob, calibrate_group
    from rtcalibrate.calibration import with_channels
    from rtcalibrate.group.reading import ReadOptions
    from rtcalibrate.group.running import choose_group
    from rtcalibrate.paradigms import paradigm_of
    from rtcalibrate.recipes.loading import load_recipe
    from rtdecode.cli.support.progress import progress_bar
    from rtdecode.cli.support.scores import print_group, print_scores

    settings = with_channels(load_recipe(recipe, overrides or ()), channels)
    job = CalibrationJob(settings, classes, ReadOptions(events, stream, device), report, overwrite)
    if not (recordings or participants or task) and paradigm_of(settings).without_recordings:
        model = job.run_without_recordings(output)
        typer.echo(
            f"Wrote {output}, for {', '.join(model.classes)} on {', '.join(model.channels)}. It "
            "assumes a usual response, and has no scores.",
            err=True,
        )
        if as_json:
            print_scores({}, as_json)
        return
    if (group := choose_group(recordings, participants, task)) is not None:
        print_group(calibrate_group(job, group, output, jobs, cluster), as_json)
        return
    with progress_bar("Calibrating") as progress:
        scores = job.run(recordings or [], output, progress)
    print_scores(scores, as_json)
    typer.echo(f"Wrote {' and '.join(map(str, job.outputs(output)))}.", err=True)
    if rules := scores.get("rules_file"):
        typer.echo(f"Wrote the proposed rules to {rules}, for serve --settings.", err=True)
