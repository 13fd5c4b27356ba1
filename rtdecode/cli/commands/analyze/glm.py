"""`rtdecode analyze glm`"""

from pathlib import Path
from typing import Annotated

import typer

from rtdecode._utils.errors import UserError
from rtdecode._utils.text import split_names
from rtdecode.cli.options import option
from rtdecode.cli.options.gaze import GazeChanges, GazeFile, Pairs, Regions, Tolerance
from rtdecode.cli.options.group import Cluster, Jobs, Participants, Task
from rtdecode.cli.options.reading import Device, Events, Stream
from rtdecode.cli.options.trials import finish

Texts = list[str] | None


def command(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER")],
    recordings: Annotated[
        list[Path] | None, typer.Argument(metavar="RECORDING", help="One participant's runs.")
    ] = None,
    classes: Annotated[
        Texts,
        option("--class", "NAME=MARKER", "A condition's stimulus. By default each marker is one."),
    ] = None,
    gaze: Annotated[
        list[Path] | None,
        option("--gaze", "FILE.asc", "The tracker's file for each recording; aligned by triggers."),
    ] = None,
    regressors: Annotated[
        Texts,
        option(
            "--regressor",
            "NAME[=MARKER]",
            "An event type besides the stimulus. With gaze the default is first-fixation, "
            "later-fixation and saccade. May be repeated.",
        ),
    ] = None,
    windows: Annotated[
        Texts, option("--window", "NAME=START,STOP", "How long an event type's response lasts.")
    ] = None,
    ridge: Annotated[
        float, option("--ridge", "N", "Shrink as if there were N more events with no response.")
    ] = 0.0,
    components: Annotated[
        Texts,
        option("--component", "NAME=EVENT:START,STOP", "A window to measure, instead of P1 to P2."),
    ] = None,
    electrodes: Annotated[
        Texts,
        option("--electrode", "NAME=A,B", "A virtual electrode, instead of the usual seven."),
    ] = None,
    channels: Annotated[str | None, option("--channels", "A,B,...", "By default all EEG.")] = None,
    start: Annotated[float, option("--start", "S", "The start of an epoch.")] = -0.2,
    stop: Annotated[float, option("--stop", "S", "The end of an epoch.")] = 2.0,
    low: Annotated[float, option("--low", "HZ", "High-pass; 0 for none.")] = 1.0,
    high: Annotated[float, option("--high", "HZ", "Low-pass; 0 for none.")] = 70.0,
    notch: Annotated[str, option("--notch", "HZ[,HZ]", "Mains; 0 for none.")] = "50,60",
    rate: Annotated[
        float, option("--rate", "HZ", "Thin the samples out to no less than this; 0 keeps all.")
    ] = 250.0,
    reference: Annotated[
        str, option("--reference", "WHICH", "average, none or channels; auto averages 8 or more.")
    ] = "auto",
    bad: Annotated[str, option("--bad", "A,B,...", "Channels to interpolate, or none.")] = "auto",
    sobi: Annotated[bool, option("--sobi", None, "Remove ocular sources.")] = False,
    eog: Annotated[
        str | None,
        option("--eog", "A,B-C,...", "Channels that mark ocular sources; implies --sobi."),
    ] = None,
    reject: Annotated[
        float, option("--reject", "µV", "Leave out the stretches past this; 0 keeps them.")
    ] = 250.0,
    deviations: Annotated[
        float,
        option("--deviations", "N", "Reject epochs whose variance is N SD high; 0 keeps them."),
    ] = 3.0,
    min_fixations: Annotated[int, option("--min-fixations", "N", "For a trial to count.")] = 2,
    min_trials: Annotated[int, option("--min-trials", "N", "For a condition to count.")] = 5,
    baseline: Annotated[bool, typer.Option(help="Subtract the level before the event.")] = True,
    responses: Annotated[
        list[Path] | None,
        option("--responses", "TABLE", "Each trial's `response`, for the unbiased hit rate."),
    ] = None,
    answers: Annotated[
        Texts, option("--answer", "CONDITION=MARKER", "Take the responses from these markers.")
    ] = None,
    by_response: Annotated[
        bool, option("--by-response", None, "Put each trial in the condition that was answered.")
    ] = False,
    resamples: Annotated[int, option("--resamples", "N", "Experiments to resample.")] = 1000,
    seed: Annotated[int, option("--seed", "N", "For the resampling.")] = 0,
    regions: Regions = None,
    gaze_settings: GazeFile = None,
    changes: GazeChanges = None,
    pairs: Pairs = None,
    tolerance: Tolerance = 0.01,
    participants: Participants = None,
    task: Task = None,
    jobs: Jobs = 1,
    cluster: Cluster = None,
    events: Events = None,
    stream: Stream = None,
    device: Device = None,
) -> None:
    """Separate overlapping responses to stimuli, fixations and saccades."""
    from rtcalibrate.analyses.common.output import OutputFolder
    from rtcalibrate.analyses.glm import settings as glm
    from rtcalibrate.analyses.glm.run import GlmJob
    from rtcalibrate.dataset.classes import parse_classes
    from rtcalibrate.group.reading import ReadOptions
    from rtcalibrate.group.running import GroupRunner, choose_group
    from rtdecode.gaze.options import load_gaze_settings

    group = choose_group(recordings, participants, task)
    if group and gaze:
        raise UserError("For a group, put each gaze file in a `gaze` column of --participants.")
    settings = glm.GlmSettings(
        classes=parse_classes(classes),
        channels=channels,
        regressors=glm.parse_markers(regressors or (), "regressor"),
        windows=glm.parse_windows(windows or ()),
        components=glm.parse_components(components or ()),
        electrodes=glm.parse_electrodes(electrodes or ()),
        start=start,
        stop=stop,
        low=low,
        high=high,
        notch=glm.parse_notch(notch),
        rate=rate,
        reference=reference,
        bad=bad,
        sobi=sobi or bool(eog),
        eog=split_names(eog),
        reject=reject,
        deviations=deviations,
        min_fixations=min_fixations,
        min_trials=min_trials,
        baseline=baseline,
        ridge=ridge,
        answers=glm.parse_markers(answers or (), "answer"),
        by_answer=by_response,
        resamples=resamples,
        seed=seed,
        gaze=load_gaze_settings(gaze_settings, changes or (), regions),
        pairs=tuple(pairs or ()),
        tolerance=tolerance,
    )
    tables = tuple(path.absolute() for path in responses or ())
    listed = [path for member in group or () for paths in member.files.values() for path in paths]
    inputs = (*(recordings or ()), *tables, *listed, regions, participants)
    job = GlmJob(
        settings,
        OutputFolder(output.absolute(), tuple(path.absolute() for path in inputs if path)),
        tables,
        ReadOptions(events, stream, device),
    )
    if group:
        analysed, failures = job.run_group(GroupRunner(group, jobs, cluster))
    else:
        analysed, failures = job.run_participant(recordings or (), gaze or ()), {}
    finish(analysed.summary, output, failures)
