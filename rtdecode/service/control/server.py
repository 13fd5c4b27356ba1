"""The request socket, served on a thread of its own so that the loop never waits for it."""

import logging
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import zmq

from rtdecode._utils.addresses import is_loopback
from rtdecode._utils.errors import UserError
from rtdecode.client.requests import REQUESTS
from rtdecode.service.control.authenticator import Authenticator
from rtdecode.service.control.context import RequestContext
from rtdecode.service.control.keys import ServerKeys
from rtdecode.service.control.requests import Request, parse_request
from rtdecode.service.publisher import bind, encode

_MAX_REQUEST_BYTES = 2**16
_MAX_FRAME_BYTES = 2**22  # past this ZeroMQ drops the sender unanswered
_MAX_QUEUED_REQUESTS = 16

log = logging.getLogger(__name__)


def check_exposure(address: str, keys: ServerKeys | None) -> None:
    if keys is None and not is_loopback(address):
        raise UserError(
            f"Anyone on the network could control the service at {address}. Make keys with "
            "`rtdecode keys FOLDER` and pass --keys FOLDER, or use 127.0.0.1."
        )


class RequestSocket:
    """Answers every request, even a malformed one, with its reply or the reason for refusal."""

    def __init__(self, address: str, keys: ServerKeys | None, context: RequestContext) -> None:
        check_exposure(address, keys)
        self._reply = partial(answer, context=context)
        self._closing = threading.Event()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.linger = 500
        self._socket.maxmsgsize = _MAX_FRAME_BYTES
        self._socket.rcvhwm = _MAX_QUEUED_REQUESTS
        self._socket.ipv6 = "[" in address
        self._authenticator = Authenticator(self._socket, keys) if keys else None
        try:
            self.address = bind(self._socket, address, "--control")
        except UserError:
            self._release()
            raise
        self._thread = threading.Thread(target=self._serve, name="control", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._release()

    def _release(self) -> None:
        self._socket.close()
        self._context.term()
        if self._authenticator:
            self._authenticator.join()

    def _serve(self) -> None:
        # Slow requests go to a worker, so that markers do not queue behind them.
        in_progress: list[tuple[list[bytes], Future[bytes]]] = []
        worker = ThreadPoolExecutor(1, "slow-requests")
        while not self._closing.is_set():
            while in_progress and in_progress[0][1].done():
                envelope, reply = in_progress.pop(0)
                self._socket.send_multipart([*envelope, reply.result()])
            if not self._socket.poll(10 if in_progress else 100):
                continue
            frames = self._socket.recv_multipart()
            body_at = frames.index(b"") + 1 if b"" in frames[:-1] else 1
            envelope, body = frames[:body_at], frames[body_at:]
            try:
                if len(body) != 1 or len(body[0]) > _MAX_REQUEST_BYTES:
                    raise UserError(f"A request is one frame of up to {_MAX_REQUEST_BYTES} bytes.")
                request = parse_request(body[0])
                is_slow = REQUESTS[request.command()].is_slow
                if is_slow and len(in_progress) >= _MAX_QUEUED_REQUESTS:
                    raise UserError(
                        f"Too many {request.command()}s are waiting. Wait for their replies."
                    )
            except UserError as error:
                self._socket.send_multipart([*envelope, refusal(str(error))])
                continue
            if is_slow:
                in_progress.append((envelope, worker.submit(self._reply, request)))
            else:
                self._socket.send_multipart([*envelope, self._reply(request)])
        worker.shutdown(wait=False, cancel_futures=True)
        for envelope, reply in in_progress:
            finished = reply.done() and not reply.cancelled()
            last_reply = reply.result() if finished else refusal("The service is ending.")
            self._socket.send_multipart([*envelope, last_reply])


def answer(request: Request, context: RequestContext) -> bytes:
    """Carry out a request, and return its reply as JSON, whatever goes wrong."""
    try:
        reply = {"ok": True, **(request.carry_out(context) or {})}
        return encode(reply)
    except (UserError, OSError) as error:
        return refusal(str(error))
    except Exception as error:
        log.exception("A request failed.")
        return refusal(f"The request failed: {error!r}. The service's log has the details.")


def refusal(problem: str) -> bytes:
    """Return the reply to a request that changed nothing."""
    return encode({"ok": False, "error": problem.encode(errors="replace").decode()})
