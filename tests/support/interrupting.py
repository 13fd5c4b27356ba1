"""An `rtdecode` command that can be given Ctrl-C, on Windows too."""

import signal
import socket
import subprocess
import sys

# Windows sends Ctrl-C only to a whole console, so there the command raises the signal itself.
_RAISING = """
import runpy, signal, socket, sys, threading
link = socket.create_connection(("127.0.0.1", int(sys.argv.pop(1))))
def interrupt():
    link.recv(1)
    signal.raise_signal(signal.SIGINT)
threading.Thread(target=interrupt, daemon=True).start()
runpy.run_module("rtdecode", run_name="__main__", alter_sys=True)
"""


class Interruptible(subprocess.Popen):
    def __init__(self, arguments, **options):
        self._link = None
        if sys.platform != "win32":
            super().__init__([sys.executable, "-m", "rtdecode", *arguments], **options)
            return
        with socket.create_server(("127.0.0.1", 0)) as server:
            port = str(server.getsockname()[1])
            super().__init__([sys.executable, "-c", _RAISING, port, *arguments], **options)
            self._link, _ = server.accept()

    def interrupt(self):
        if self._link:
            self._link.close()
        else:
            self.send_signal(signal.SIGINT)
