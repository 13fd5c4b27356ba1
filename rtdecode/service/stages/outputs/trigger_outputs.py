"""Triggers as LSL markers, and as bytes for a serial trigger box."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

from rtdecode._utils.errors import UserError, listing
from rtdecode.service.stages.outputs.lsl import check_stream_name, let_inlets_finish, open_outlet
from rtdecode.service.stages.outputs.trigger_sender import Trigger, TriggerOutput
from rtdecode.signal.rhythm.settings import TriggerSettings
from rtdecode.streams.lsl import StreamOutlet

_WRITE_TIMEOUT = 0.05  # s


class LslTriggers(TriggerOutput):
    """A marker stream of codes, as text. Each is stamped with the time of its stimulus."""

    _outlet: StreamOutlet

    def __init__(self, stream_name: str) -> None:
        check_stream_name(stream_name)
        self.name, self._stream_name = f"the LSL stream '{stream_name}'", stream_name

    def open(self) -> None:
        self._outlet = open_outlet(self._stream_name, "Markers", ("code",), 0.0, "string")

    def send(self, trigger: Trigger, late: float) -> None:
        self._outlet.push_sample([str(trigger.code)], trigger.t + late)

    def close(self) -> None:
        let_inlets_finish([self._outlet])
        del self._outlet


class SerialTriggers(TriggerOutput):
    """A trigger box that takes each code as one byte, and 0 after `pulse` seconds."""

    _port: serial.Serial

    def __init__(self, port: str, baud: int, pulse: float) -> None:
        self.name, self.pulse = f"the serial port {port}", pulse
        self._port_name, self._baud = port, baud

    def open(self) -> None:
        try:
            self._port = serial.Serial(
                self._port_name, self._baud, write_timeout=_WRITE_TIMEOUT, exclusive=True
            )
            if self.pulse:
                self.end_pulse()  # A line that was left high would hide the first trigger.
        except (OSError, ValueError, OverflowError) as error:
            raise UserError(
                f"Cannot open {self.name}: {str(error).rstrip('.')}. Plug the box in, and close "
                f"other programs that use it.{_known_ports()}"
            ) from error

    def send(self, trigger: Trigger, late: float) -> None:
        with self._closing_on_error():
            self._port.write(bytes([trigger.code]))

    def end_pulse(self) -> None:
        with self._closing_on_error():
            self._port.write(b"\0")

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    @contextmanager
    def _closing_on_error(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            # A code that is stuck in the buffer must not reach the box later.
            with suppress(Exception):
                self._port.reset_output_buffer()
            self.close()
            raise


def _known_ports() -> str:
    try:
        from serial.tools.list_ports import comports

        return f" This machine's ports: {listing(port.device for port in comports())}."
    except Exception:  # Whatever keeps pyserial from listing them must not hide the first error.
        return ""


def trigger_outputs(settings: TriggerSettings, lsl_out: str | None = None) -> list[TriggerOutput]:
    """Make the outputs that `[trigger]` and `--lsl-out` ask for. They are not yet open."""
    outputs: list[TriggerOutput] = []
    if settings.serial:
        outputs.append(SerialTriggers(settings.serial, settings.baud, settings.pulse))
    if name := settings.lsl or (lsl_out and f"{lsl_out}-triggers"):
        outputs.append(LslTriggers(name))
    return outputs
