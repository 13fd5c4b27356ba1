"""Opens and closes the request socket along with the service."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rtdecode._utils.addresses import DEFAULT_ADDRESS, FREE_PORT, reachable
from rtdecode._utils.errors import UserError
from rtdecode.client.control import DEFAULT_CONTROL
from rtdecode.service.control.context import RequestContext
from rtdecode.service.control.keys import ServerKeys
from rtdecode.service.control.server import RequestSocket, check_exposure
from rtdecode.service.stage import Stage

log = logging.getLogger(__name__)


class ControlStage(Stage):
    """Take requests for the service. Its `status` names the address.

    Parameters
    ----------
    address : str | None
        Where to bind. If None, a service on the default port takes the default control port, and
        any other takes a free one, so that two services never collide.
    keys : Path | None
        A folder from `rtdecode keys`. It is required for an address beyond loopback.
    folder : Path | None
        The only folder in which requests may name files. If None, the current one.
    stages : sequence of Stage
        The service's other stages, on which requests may act.
    """

    def __init__(
        self,
        address: str | None = None,
        keys: Path | None = None,
        folder: Path | None = None,
        stages: Sequence[Stage] = (),
    ) -> None:
        self._requested_address = address
        self._keys = ServerKeys.load(keys) if keys else None
        check_exposure(address or FREE_PORT, self._keys)
        self._folder = (folder or Path()).resolve()
        if not self._folder.is_dir():
            raise UserError(f"{folder} is not a folder. Create it, or give another --folder.")
        self._stages = tuple(stages)
        self._socket: RequestSocket | None = None

    @property
    def address(self) -> str | None:
        return self._socket.address if self._socket else None

    def open(self) -> None:
        context = RequestContext(self.service, self._stages, self._folder)
        is_default = reachable(self.service.address) == DEFAULT_ADDRESS
        try:
            address = self._requested_address or (DEFAULT_CONTROL if is_default else FREE_PORT)
            self._socket = RequestSocket(address, self._keys, context)
        except UserError:
            if self._requested_address:
                raise
            self._socket = RequestSocket(FREE_PORT, self._keys, context)
        log.info("Control on %s", self.address)

    def status(self) -> dict[str, Any]:
        return {"control": self.address}

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None
