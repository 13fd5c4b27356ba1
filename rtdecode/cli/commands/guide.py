"""`rtdecode guide`: from a live stream to a model, and on to feedback runs."""

from __future__ import annotations

import logging
import shlex
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtdecode._utils.addresses import DEFAULT_ADDRESS
from rtdecode._utils.errors import UserError
from rtdecode._utils.text import split_names
from rtdecode.cli.options import guided, loop
from rtdecode.cli.options.live import Local, MarkerStreams, Overwrite, Streams
from rtdecode.cli.options.reading import Device
from rtdecode.cli.options.recipes import Channels, RecipeChanges, RecipeName

if TYPE_CHECKING:
    from rtcalibrate.recipes.recipe import Recipe
    from rtdecode.data import SignalInfo

log = logging.getLogger(__name__)


def command(
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="MODEL.rtm",
            help="The model file to write. MODEL.xdf and MODEL.html go beside it.",
        ),
    ],
    recipe: RecipeName = "motor",
    cues: Annotated[
        str, typer.Option(metavar="A,B,...", help="The actions to cue, with rest between them.")
    ] = "left,right",
    trials: guided.Trials = 20,
    hold: guided.Hold = 4.0,
    seed: guided.Seed = None,
    runs: Annotated[
        int,
        typer.Option(
            min=0, metavar="N", help="Go on to this many feedback runs, as `rtdecode train` does."
        ),
    ] = 0,
    letters: Annotated[
        int, typer.Option(min=3, max=200, metavar="N", help="The speller's items to copy.")
    ] = 10,
    items: guided.Items = None,
    rounds: guided.Rounds = 10,
    seconds: Annotated[
        float | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Show no cues, and record your own stimulus script for this many seconds.",
        ),
    ] = None,
    classes: Annotated[
        list[str] | None,
        typer.Option(
            "--class",
            metavar="NAME=MARKER",
            help="With --seconds: a class and its marker. By default each marker is a class.",
        ),
    ] = None,
    channels: Channels = None,
    overrides: RecipeChanges = None,
    stream: Streams = None,
    markers: MarkerStreams = None,
    device: Device = None,
    publish: guided.Publish = DEFAULT_ADDRESS,
    monitor_port: loop.MonitorPort = None,
    browser: guided.Browser = True,
    overwrite: Overwrite = False,
    local: Local = False,
) -> None:
    """Show cues, record, fit a model and open its report.

    With --recipe speller it flashes items to copy. --runs adds feedback runs.
    """
    import random
    from functools import partial

    from rtcalibrate.batch import CalibrationJob
    from rtcalibrate.calibration import with_channels
    from rtcalibrate.dataset.classes import parse_classes
    from rtcalibrate.group.reading import ReadOptions
    from rtcalibrate.recipes.loading import load_recipe
    from rtdecode._utils.files import check_output, refuse_overwrite
    from rtdecode.cli.support.guiding import GuidedSession, open_page
    from rtdecode.cli.support.progress import progress_bar
    from rtdecode.cli.support.scores import print_scores
    from rtdecode.cli.support.training import TrainingPlan, train
    from rtdecode.closed_loop.keyboard import LETTERS, Keyboard
    from rtdecode.model import load_model
    from rtdecode.service.stages.cues import REST, Cue, CueStage, cue_schedule
    from rtdecode.service.stages.speller import SpellerStage
    from rtdecode.service.stages.training import HELD_STATES, check_hold
    from rtdecode.streams import lsl
    from rtdecode.streams.selection import StreamChoice

    lsl.configure(local)
    settings = with_channels(load_recipe(recipe, overrides or ()), channels)
    check = partial(_check_signal, settings)
    stage: CueStage | SpellerStage
    actions = None
    if runs:
        check_hold(hold)
        cue_schedule(["any"], trials, hold, seed)  # A mistake must show before the calibration.
        if settings.kind not in HELD_STATES:
            raise UserError(f"The recipe {settings.name} has no feedback runs. Leave --runs out.")
    if items is not None and (settings.kind != "speller" or seconds is not None):
        raise UserError("--items are those of our speller. Add --recipe speller, and no --seconds.")
    if seconds is not None:
        parse_classes(classes or ())
        stage = CueStage([Cue(None, "Recording", seconds)], check)
    elif settings.kind == "speller" and not classes:
        keyboard = Keyboard(LETTERS if items is None else items.split())
        to_copy = keyboard.to_copy(letters, random.Random(seed))
        stage = SpellerStage(keyboard, rounds, seed, to_copy, check)
    elif settings.kind not in HELD_STATES or classes:
        raise UserError(
            f"{'--class' if classes else f'The recipe {settings.name}'} needs markers from your "
            "own stimulus script. Add --seconds N, and run the script while this records."
        )
    else:
        actions = split_names(cues)
        stage = CueStage(cue_schedule(actions, trials, hold, seed), check)
        classes = [f"{name}={name}" for name in (REST, *actions)]
        parse_classes(classes)
    if output.suffix.casefold() != ".rtm":
        raise UserError(f"A model's name ends in .rtm. Try -o {output.stem or 'me'}.rtm.")
    job = CalibrationJob(settings, classes, ReadOptions(), overwrite=overwrite)
    recording = output.with_suffix(".xdf")
    for path in (recording, *job.outputs(output)):
        check_output(path)
        refuse_overwrite(path, overwrite)

    choice = StreamChoice(stream or (), markers or (), device or ())
    log.info("This takes %.1f minutes.", stage.seconds / 60)
    session = GuidedSession(choice, publish, monitor_port, browser, overwrite)
    session.run(stage, recording)
    again = _calibrate_command(recording, output, recipe, classes, channels, overrides)
    if not stage.finished:
        kept = f" What was recorded is kept. To fit on it: {again}" if recording.exists() else ""
        print(f"Stopped before the last cue.{kept}", file=sys.stderr)
        raise typer.Exit(1)
    try:
        with progress_bar("Calibrating") as progress:
            print_scores(job.run([recording], output, progress), False)
    except UserError as error:
        raise UserError(f"{error} The recording is kept. To fit on it again: {again}") from error
    report = job.outputs(output)[1]
    log.info("Wrote %s and %s.", output, report)
    if browser:
        open_page(report.resolve().as_uri())
    if runs:
        # Another seed, since the participant may remember the calibration's order.
        plan = TrainingPlan(runs, True, actions, trials, hold, None if seed is None else seed + 1)
        train(session, load_model(output), output, plan)
    elif settings.kind == "speller":
        log.info("Next: rtdecode spell %s", output)
    elif settings.kind in HELD_STATES:
        log.info("Next: rtdecode train %s, or rtdecode serve %s --monitor", output, output)
    else:
        log.info("Next: rtdecode serve %s --monitor", output)


def _calibrate_command(
    recording: Path,
    output: Path,
    recipe: str,
    classes: list[str] | None,
    channels: str | None,
    overrides: list[str] | None,
) -> str:
    """The command that makes the same fit."""
    words = ["rtdecode", "calibrate", str(recording), "--recipe", recipe, "-o", str(output)]
    repeated = {"--class": classes, "--channels": channels and [channels], "--set": overrides}
    words += [word for flag, values in repeated.items() for v in values or () for word in (flag, v)]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _check_signal(recipe: Recipe, info: SignalInfo) -> None:
    kind = recipe.inputs[0]
    if named := recipe.channels_of(kind):
        info.find(named)
    elif not info.channels_of(kind):
        raise UserError(f"{info.name} has no {kind.upper()} channels. Name some with --channels.")
    if not info.rate:
        raise UserError(f"{info.name} has no regular rate. Choose another with --stream.")
