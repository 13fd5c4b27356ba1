"""Running a service: to decode live streams, or only to record them."""

import logging
import math
from collections.abc import Sequence
from concurrent import futures
from os import PathLike
from pathlib import Path
from typing import Any

from rtdecode._utils.addresses import FREE_PORT
from rtdecode._utils.errors import UserError
from rtdecode._utils.text import split_names
from rtdecode.api.arguments import from_keywords, open_model
from rtdecode.api.background import BackgroundTask
from rtdecode.api.serve_settings import ServeSettings, build_stages
from rtdecode.inference.extra_outputs import ExtraOutputs
from rtdecode.model import Model
from rtdecode.service.loop import Service
from rtdecode.service.process import real_time_process
from rtdecode.service.recorder import check_recording_path
from rtdecode.service.stage import Stage
from rtdecode.service.stages.recording_session import RecordingStage
from rtdecode.streams import lsl
from rtdecode.streams.selection import StreamChoice

_POLL = 0.2  # s

log = logging.getLogger(__name__)


def build_service(
    model: Model | str | PathLike[str] | None,
    settings: ServeSettings,
    extra_stages: Sequence[Stage] = (),
) -> Service:
    """Check the settings, bind the publishing socket and compile the model.

    Parameters
    ----------
    model : Model | Path | None
        The model or its file. Without one, the service runs a protocol, finds eye events, or else
        runs the learners on the markers.
    settings : ServeSettings
        What the service does.
    extra_stages : sequence of Stage
        Stages to run beside those that the settings ask for.

    Returns
    -------
    service : Service
        Its `address` is known. Call its `run` on any thread, and its `stop` from any other.
    """
    streams = StreamChoice(settings.stream, settings.markers, settings.device)
    if settings.record:
        check_recording_path(settings.record, settings.overwrite)
    model = None if model is None else open_model(model)
    if settings.adapt and model is None:
        raise UserError("--adapt changes a model, but there is none. Give a MODEL.")
    lsl.begin_use(settings.local)
    model, stages = build_stages(model, settings, extra_stages)
    extra_outputs = ExtraOutputs(settings.ahead, settings.lag, settings.best_path)
    service = Service(model, settings.publish, streams, stages, extra_outputs, settings.adapt)
    if settings.record:
        service.recorder.start_when_connected(settings.record, settings.overwrite)
    return service


class RunningService(BackgroundTask):
    """A service on a thread. It stops at the end of a `with` block, or when Python exits.

    Attributes
    ----------
    address : str
        Where it publishes. Give it to `Client`, whose `control()` takes requests.
    """

    def __init__(self, service: Service) -> None:
        self.address = service.address
        # The loop runs this once every stage is open. If one fails to open, the call fails too.
        opened = service.call(lambda: None)
        super().__init__("service", service.run, service.stop)
        try:
            while not (futures.wait([opened], _POLL).done or self.wait(0)):
                pass
            if opened.exception():
                self.wait()
        except BaseException:
            self.stop()
            raise

    def __repr__(self) -> str:
        return f"<RunningService on {self.address}: {self._state()}>"


def serve(model: Model | str | PathLike[str] | None = None, **settings: Any) -> RunningService:
    """Start decoding live LSL streams and publishing the results, on a thread of its own.

    Parameters
    ----------
    model : Model | path-like | None
        The model or its file. Without one, the service runs a protocol, tracks a rhythm, finds eye
        events, or else runs the learners on the markers.
    **settings
        The flags of [`rtdecode serve`](commands.md#rtdecode-serve) with `_` for `-`, such as
        `stream="eeg"`, `record="session.xdf"` or `best_path=True`. Give a list for a flag that may
        be repeated. Unlike the flag, `publish` is by default a free port of this
        machine. `local=True` must be given before the process first uses LSL.

    Returns
    -------
    service : RunningService
        It is publishing, and looks for its streams.

    Notes
    -----
    The service shares the interpreter, so busy Python code delays it. The command does not.

    Examples
    --------
    >>> with rtdecode.serve("me.rtm", stream="eeg") as service:
    ...     with rtdecode.Client(service.address) as client:
    ...         client.wait(30, "running")
    """
    settings["publish"] = settings.get("publish") or FREE_PORT
    if isinstance(symbols := settings.get("symbols"), str):
        settings["symbols"] = split_names(symbols)
    return RunningService(build_service(model, from_keywords(ServeSettings, settings)))


def serve_in_foreground(model: Model | Path | None, settings: ServeSettings) -> None:
    """Run the same service on this thread, in a process that does nothing else.

    The process is tuned by `real_time_process`, Ctrl-C and SIGTERM end the service cleanly, and
    liblsl's log is silenced. The parameters are those of `build_service`.
    """
    lsl.configure(settings.local)
    service = build_service(model, settings)
    run_in_foreground(service, f"Publishing on {service.address}.")


def record(
    output: Path,
    *,
    stream: Sequence[str] = (),
    markers: Sequence[str] = (),
    device: Sequence[str] = (),
    seconds: float | None = None,
    overwrite: bool = False,
    local: bool = False,
) -> str:
    """Record LSL streams, including those that start later, in a process that does nothing else.

    Parameters
    ----------
    output : Path
        The XDF file to write.
    stream : sequence of str
        The signals to record with the markers. If empty, every stream is recorded.
    markers, device, overwrite, local
        As in `ServeSettings`.
    seconds : float | None
        Stop this long after the first stream has connected. If None, go on until Ctrl-C.

    Returns
    -------
    summary : str
        The path, and one line per stream with its number of samples.
    """
    lsl.configure(local)
    streams = StreamChoice(stream, markers, device, everything=not stream)
    stage = RecordingStage(output, math.inf if seconds is None else seconds)
    service = Service(None, None, streams, [stage])
    service.recorder.start_when_connected(output, overwrite)
    run_in_foreground(service, "Looking for streams.")
    return stage.summary()


def run_in_foreground(service: Service, announcement: str) -> None:
    """Run a service until it ends or Ctrl-C, in a process that does nothing else."""
    with real_time_process(service.stop):
        # Not earlier: a parent process that reads this line may send a signal at once.
        log.info("%s Ctrl-C stops.", announcement)
        service.run()
