"""The live half of `guide`, `train` and `spell`: the pages, the waits, and the recording."""

import logging
import os
import socket
import sys
import threading
import webbrowser
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from rtdecode._utils.errors import UserError
from rtdecode.api.serving import run_in_foreground
from rtdecode.model import Model
from rtdecode.service.loop import Service
from rtdecode.service.monitor.samples import TraceStage
from rtdecode.service.monitor.stage import MonitorStage
from rtdecode.service.stage import Stage
from rtdecode.service.stages.guided import GuidedStage
from rtdecode.service.stages.quality import QualityStage
from rtdecode.service.stages.speller import SpellerStage
from rtdecode.streams.selection import StreamChoice

log = logging.getLogger(__name__)


@dataclass
class GuidedSession:
    """Runs that follow each other in the same pages.

    Attributes
    ----------
    streams : StreamChoice
        The streams to use.
    publish : str
        The ZeroMQ address to publish on.
    port : int | None
        The port of the web pages. Later runs keep it if they can, so that open pages go on.
    browser : bool
        Whether to open the pages for the first run.
    overwrite : bool
        Whether a recording may replace a file.
    """

    streams: StreamChoice
    publish: str
    port: int | None
    browser: bool
    overwrite: bool = False
    _last_port: int | None = None

    def run(
        self,
        stage: GuidedStage,
        recording: Path | None,
        model: Model | None = None,
        adapt: bool = False,
        others: Sequence[Stage] = (),
    ) -> None:
        """Wait for the signal and for the user, then record until `stage` ends or Ctrl-C.

        Afterwards, `stage.finished` says which it was. `others` are further stages.
        """
        is_new_page = self._last_port is None or not _is_free(self._last_port)
        port = self.port if is_new_page else self._last_port
        monitor = MonitorStage(port, stage.answer if isinstance(stage, SpellerStage) else None)
        stages = [monitor, TraceStage(), *([] if model else [QualityStage()]), stage, *others]
        service = Service(model, self.publish, self.streams, stages, adapt=adapt)

        def start() -> None:
            try:
                if recording:
                    service.recorder.start(recording, self.overwrite)
            except UserError as error:
                service.recorder.failure = str(error)
                service.stop()
            stage.may_start.set()

        def start_when_ready() -> None:
            stage.has_signal.wait()
            self._wait_for_user(stage, monitor.url, model is None, is_new_page)
            service.call(start)

        threading.Thread(target=start_when_ready, daemon=True).start()
        run_in_foreground(service, f"Publishing on {service.address}.")
        self._last_port = urlsplit(monitor.url).port
        if service.recorder.failure:
            raise UserError(service.recorder.failure)

    def _wait_for_user(
        self, stage: GuidedStage, url: str, is_calibration: bool, is_new_page: bool
    ) -> None:
        if is_calibration:
            if self.browser:
                open_page(url)
            wait_for_enter(f"Look at the EEG at {url}. When every electrode is good, press Enter.")
        if self.browser and is_new_page:
            open_page(f"{url}feedback")
        if isinstance(stage, SpellerStage):
            log.info("Show %sfeedback to the participant, and press Start there.", url)
        elif self.browser or not is_calibration:
            wait_for_enter(f"Show {url}feedback to the participant, and press Enter to begin.")


def _is_free(port: int) -> bool:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


def wait_for_enter(prompt: str) -> None:
    if sys.stdin and sys.stdin.isatty():
        log.info(prompt)
        os.read(sys.stdin.fileno(), 1024)  # Unbuffered, so no lock is held at exit.


def open_page(url: str) -> None:
    # Without a display, Python would start a text browser in this very terminal.
    has_display = sys.platform in ("win32", "darwin") or any(
        name in os.environ for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    )
    if not (has_display and webbrowser.open(url)):
        log.info("Open %s in a browser.", url)
