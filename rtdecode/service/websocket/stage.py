"""Runs the WebSocket server's process beside the service, and carries out what it forwards."""

import logging
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

import msgspec

from rtdecode._utils.addresses import reachable
from rtdecode._utils.errors import UserError
from rtdecode.client.requests import REQUESTS
from rtdecode.closed_loop.websocket import FILE_ORIGIN, WebSocketSettings, parse_origin
from rtdecode.service.control.context import RequestContext, Result
from rtdecode.service.control.requests import MarkRequest, parse_request
from rtdecode.service.control.server import answer, refusal
from rtdecode.service.stage import Stage
from rtdecode.service.websocket.pipe import Answered, Forwarded, Problem, ServerSettings, to_line
from rtdecode.service.websocket.token import read_or_make_token

_PROBLEM_SECONDS = 10.0  # for which `status` lists a refusal
_CLOSE_TIMEOUT = 8.0  # s

log = logging.getLogger(__name__)


class WebSocketStage(Stage):
    """Offer the messages and the control requests on a WebSocket.

    The server is a process of its own and a plain subscriber. So no client can hold up the loop,
    or read a topic that a blind run withholds.

    Parameters
    ----------
    settings : WebSocketSettings
        Its `token_file` counts from the current folder.
    folder, stages
        As for `ControlStage`.

    Attributes
    ----------
    url : str
        The WebSocket's address, once the stage is open.
    """

    def __init__(
        self, settings: WebSocketSettings, folder: Path | None = None, stages: Sequence[Stage] = ()
    ) -> None:
        self._port = settings.port
        self._origins = tuple(map(parse_origin, settings.origins))
        self._token_file = settings.token_file
        if FILE_ORIGIN in self._origins and not self._token_file:
            raise UserError(
                f"Any site can give the origin {FILE_ORIGIN}, so such pages need a token even to "
                "read. Add --websocket-token FILE."
            )
        self._token = read_or_make_token(Path(self._token_file)) if self._token_file else None
        self._folder, self._stages = (folder or Path()).resolve(), tuple(stages)
        self._process: subprocess.Popen[bytes] | None = None
        self._to_child: SimpleQueue[bytes | None] = SimpleQueue()
        self._expiries: dict[str, float] = {}
        self._has_ended = False
        self.url = ""

    def open(self) -> None:
        address = reachable(self.service.address)
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", __package__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert process.stdin and process.stdout
        self._to_child.put(to_line(ServerSettings(address, self._port, self._origins, self._token)))
        threading.Thread(target=self._write, args=(process.stdin,), daemon=True).start()
        first_line = process.stdout.readline().decode().strip()
        threading.Thread(target=self._read, args=(process.stdout,), daemon=True).start()
        if not first_line.startswith("ws://"):
            self.close()
            raise UserError(first_line or "The WebSocket did not start. Its error is shown above.")
        self.url = first_line
        log.info(
            "WebSocket on %s (%s), and its example page on http%s",
            self.url,
            f"the token is in {self._token_file}" if self._token else "read-only",
            self.url.removeprefix("ws"),
        )

    def tick(self, now: float) -> None:
        for key in [key for key, expiry in self._expiries.items() if expiry < now]:
            del self._expiries[key]
            self.service.report(key, None)
        if self._has_ended:
            self.service.report("websocket", "The WebSocket has ended. Restart the service.")

    def status(self) -> dict[str, Any]:
        return {"websocket": None if self._has_ended else self.url}

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            self._to_child.put(None)
            try:
                process.wait(_CLOSE_TIMEOUT)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def _write(self, pipe: IO[bytes]) -> None:
        # A thread of its own, since the loop gives replies and a full pipe blocks.
        with suppress(OSError), pipe:
            while line := self._to_child.get():
                pipe.write(line)
                pipe.flush()

    def _read(self, pipe: IO[bytes]) -> None:
        decode = msgspec.json.Decoder(Forwarded | Problem).decode
        worker = ThreadPoolExecutor(1, "slow-websocket-requests")
        try:
            with pipe, suppress(msgspec.DecodeError):  # A killed child may leave half a line.
                for message in map(decode, pipe):
                    if isinstance(message, Problem):
                        self.service.call(partial(self._report, message))
                    else:
                        self._carry_out(message, worker)
        finally:
            self._has_ended = True
            worker.shutdown(wait=False, cancel_futures=True)

    def _carry_out(self, message: Forwarded, worker: ThreadPoolExecutor) -> None:
        def reply(body: bytes) -> None:
            self._to_child.put(to_line(Answered(message.number, body)))

        def reply_when_done(done: Future[bytes]) -> None:
            has_failed = done.cancelled() or done.exception()
            reply(refusal("The service is ending.") if has_failed else done.result())

        try:
            request = parse_request(message.request)
        except UserError as error:
            reply(refusal(str(error)))
            return
        parts = self.service, self._stages, self._folder
        if isinstance(request, MarkRequest):
            # Not waited for, or a burst of markers would reach the loop one per pull.
            mark = partial(answer, request, _LoopContext(*parts))
            self.service.call(mark).add_done_callback(reply_when_done)
        elif REQUESTS[request.command()].is_slow:
            slow = worker.submit(answer, request, RequestContext(*parts))
            slow.add_done_callback(reply_when_done)
        else:
            reply(answer(request, RequestContext(*parts)))

    def _report(self, problem: Problem) -> None:
        key = f"websocket {problem.kind}"
        self._expiries[key] = self.service.now() + _PROBLEM_SECONDS
        self.service.report(key, problem.text)


class _LoopContext(RequestContext):
    """For a request that is carried out on the loop's own thread."""

    def in_loop(self, function: Callable[[], Result]) -> Result:
        return function()
