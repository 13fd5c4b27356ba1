"""What `analyze sources`, `behaviour`, `stimulus` and `surprise` share on the command line."""

import dataclasses
import inspect
import sys
from collections.abc import Callable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from rtdecode._utils.errors import UserError
from rtdecode.cli.options.group import Cluster, Jobs, Participants, Task
from rtdecode.cli.options.reading import Device, Events, Stream

if TYPE_CHECKING:
    from rtcalibrate.analyses.common.loading import LoadSettings, SpaceSettings
    from rtcalibrate.analyses.common.output import OutputFolder
    from rtcalibrate.group.running import Outcomes

Result = TypeVar("Result")


class Order(StrEnum):
    MEE = "mee"
    MNSE = "mnse"


class SpaceName(StrEnum):
    SOURCES = "sources"
    CHANNELS = "channels"
    DIPOLES = "dipoles"
    GROUPS = "groups"


def _option(*flags: str, **settings: Any) -> Any:
    return typer.Option(*flags, case_sensitive=False, **settings)


Count = Annotated[
    int | None, _option(min=1, help="Sources to keep. By default cross-validation decides.")
]
Ordering = Annotated[
    Order, _option(help="Order sources by mean variance, or by the variance of their variance.")
]
Dipoles = Annotated[
    str | None,
    _option(metavar="FILE|paper", help="An MNE dipole or forward file. Implies --space dipoles."),
]
TrialTables = Annotated[
    list[Path] | None,
    _option(
        "--trials",
        metavar="FILE",
        help="A table with one row per marker; or one table per recording.",
    ),
]
Permutations = Annotated[int, _option(help="Permutations for the thresholds.")]
Alpha = Annotated[float, _option(help="The chance of any false finding.")]
Seed = Annotated[int, _option(help="Seeds the permutations.")]


@dataclasses.dataclass(kw_only=True)
class TrialOptions:
    """Each field becomes an option of a command under `with_trial_options`."""

    recordings: Annotated[
        list[Path] | None,
        typer.Argument(metavar="RECORDING", help="One participant's runs.", show_default=False),
    ] = None
    out: Annotated[
        Path, _option("-o", "--output", metavar="FOLDER", help="For report.html and the tables.")
    ]
    classes: Annotated[
        list[str] | None,
        _option("--class", metavar="NAME=MARKER", help="By default every marker is a class."),
    ] = None
    channels: Annotated[str | None, _option(metavar="A,B,...", help="By default all EEG.")] = None
    start: Annotated[float, _option(help="A trial's start, in seconds from its marker.")] = -0.5
    stop: Annotated[float, _option(help="A trial's end.")] = 1.0
    low: Annotated[float, _option(help="The band's lower edge in Hz; 0 for none.")] = 1.0
    high: Annotated[float, _option(help="The band's upper edge in Hz; 0 for none.")] = 40.0
    reference: Annotated[
        str,
        _option(metavar="average|none|A,B", help="auto is the average of 8 or more channels."),
    ] = "auto"
    baseline: Annotated[bool, _option(help="Subtract the mean before the marker.")] = True
    detrend: Annotated[
        bool | None,
        _option(
            "--detrend/--no-detrend",
            help="Subtract the line fitted before the marker. By default only with --low 0.",
            show_default=False,
        ),
    ] = None
    reject: Annotated[
        float | None,
        _option(
            help="Drop trials beyond ± this many µV; 0 keeps all. By default 150, or more if that "
            "would drop over a quarter."
        ),
    ] = None
    sobi: Annotated[
        bool, _option("--sobi", help="Remove ocular sources, marked by EOG channels or gaze.")
    ] = False
    eog: Annotated[
        str | None,
        _option(metavar="A,B-C,...", help="Channels that show the eyes. Implies --sobi."),
    ] = None
    events: Events = None
    stream: Stream = None
    device: Device = None
    participants: Participants = None
    task: Task = None
    jobs: Jobs = 1
    cluster: Cluster = None

    def load_settings(self) -> "LoadSettings":
        """Check these options, and return them as the analyses take them."""
        from rtcalibrate.analyses.common.loading import LoadSettings
        from rtcalibrate.dataset.classes import parse_classes
        from rtcalibrate.group.reading import ReadOptions
        from rtcalibrate.preprocessing.offline_epochs import EpochSettings

        parse_classes(self.classes)
        if self.detrend is None:
            # After a high-pass there is no trend left, and extending a line only adds noise.
            self.detrend = self.baseline and not self.low
        epoch_settings = EpochSettings(
            **{f.name: getattr(self, f.name) for f in dataclasses.fields(EpochSettings)}
        )
        return LoadSettings(
            self.classes or (),
            self.channels,
            epoch_settings,
            self.sobi,
            self.eog,
            ReadOptions(self.events, self.stream, self.device),
        )

    def run(
        self,
        analyse: Callable[..., Result],
        summarise: Callable[[Result], str],
        write_group: Callable[["Outcomes[Result]", "OutputFolder"], str],
        files: Mapping[str, list[Path] | None] | None = None,
    ) -> None:
        """Analyse one participant or a group. `files` go with one participant's recordings."""
        from rtcalibrate.analyses.common.output import OutputFolder, analyse_group
        from rtcalibrate.group.participants import Participant
        from rtcalibrate.group.running import GroupRunner, choose_group

        extra_files = {flag: tuple(paths) for flag, paths in (files or {}).items() if paths}
        group = choose_group(self.recordings, self.participants, self.task)
        if group and extra_files:
            flag = next(iter(extra_files))
            raise UserError(f"--{flag} is for one participant. Add a {flag} column to the list.")
        recordings = tuple(self.recordings or ())
        members = group or [Participant(_title(recordings), recordings, extra_files)]
        inputs = [
            path for p in members for paths in (p.recordings, *p.files.values()) for path in paths
        ]
        inputs += map(Path, [*(self.events or ()), *filter(None, [self.participants])])
        output = OutputFolder(self.out, tuple(path.absolute() for path in inputs))
        output.check()
        if group is None:
            finish(summarise(analyse(members[0], output)), self.out, {})
        else:
            outcomes = analyse_group(GroupRunner(group, self.jobs, self.cluster), analyse, output)
            finish(write_group(outcomes, output), self.out, outcomes.failures)


def with_trial_options(**defaults: object) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the fields of `TrialOptions`, which it gets as its first argument."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        shared = [
            parameter.replace(default=defaults.get(parameter.name, parameter.default))
            for parameter in inspect.signature(TrialOptions).parameters.values()
        ]
        _, *own = inspect.signature(function).parameters.values()
        own = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in own]

        def command(**given: Any) -> None:
            function(
                TrialOptions(**{parameter.name: given.pop(parameter.name) for parameter in shared}),
                **given,
            )

        parameters = [*shared[:4], *own, *shared[4:]]
        command.__doc__ = function.__doc__
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return command

    return decorate


def resolve_space(
    name: SpaceName | None, default: SpaceName, count: int | None, order: Order, dipoles: str | None
) -> "SpaceSettings":
    """Combine `--space`, `--count`, `--order` and `--dipoles`, and refuse contradictions."""
    from rtcalibrate.analyses.common.loading import SpaceSettings

    name = name or (SpaceName.DIPOLES if dipoles else SpaceName.SOURCES if count else default)
    if (dipoles and name != SpaceName.DIPOLES) or (count and name != SpaceName.SOURCES):
        raise UserError("--count goes with --space sources, and --dipoles with --space dipoles.")
    if dipoles and dipoles.casefold() != "paper":
        dipoles = str(Path(dipoles).expanduser().absolute())
    return SpaceSettings(name.value, count, order.value, dipoles or "paper")


def finish(summary: str, folder: Path, failures: Mapping[str, str]) -> None:
    """Print the result. Ends with status 1 if a participant is missing from it."""
    encoding = sys.stdout.encoding or "utf-8"  # A Windows pipe has no τ.
    text = f"{summary}\nReport: {folder / 'report.html'}"
    if encoding.casefold() != "utf-8":
        text = text.replace("τ", "tau").replace("∞", "inf")
    print(text.encode(encoding, "replace").decode(encoding))
    for name, problem in failures.items():
        print(f"Left out {name}: {problem}", file=sys.stderr)
    if failures:
        raise typer.Exit(1)


def _title(recordings: tuple[Path, ...]) -> str:
    more = f" and {len(recordings) - 1} more" if len(recordings) > 1 else ""
    return recordings[0].name + more
