"""The WebSocket server as a child of the service. It ends when its standard input closes."""

import asyncio
import signal
import sys

import msgspec

from rtdecode._utils.errors import UserError
from rtdecode.service.websocket.pipe import ServerSettings
from rtdecode.service.websocket.server import WebSocketServer


def main() -> None:
    # Ctrl-C reaches both processes, and the service has last messages to send.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    settings = msgspec.json.decode(sys.stdin.buffer.readline(), type=ServerSettings)
    try:
        server = WebSocketServer(settings)
    except UserError as error:
        print(error, flush=True)
        return
    # The same event loop everywhere, although Windows has another by default.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(server.run())


if __name__ == "__main__":
    main()
