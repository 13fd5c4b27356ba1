"""Listing the streams on the network, with their headers."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from rtdecode._utils.errors import UserError
from rtdecode.data import SignalInfo
from rtdecode.devices import DeviceProfile, profile_for
from rtdecode.devices.channels import unmatched_channels
from rtdecode.devices.overrides import unmatched_addresses
from rtdecode.devices.recognition import OUTPUT_SOURCE
from rtdecode.streams import lsl
from rtdecode.streams.inlets import CONNECT_TIMEOUT, Inlet, SignalInlet

# liblsl queries known peers 0.5 s into a search. On loopback, only that query finds every stream.
SEARCH_SECONDS = 0.6


@dataclass(eq=False)
class DiscoveredStream:
    """A stream that answered a search.

    Attributes
    ----------
    lsl_info : pylsl.StreamInfo
        The resolved stream, without its `desc`.
    name, host : str
        Its name, and that of the machine that sends it.
    header : str
        The full header as XML. It is empty if the stream accepted no connection.
    profile : DeviceProfile | None
        How its samples are read, or None if it cannot be used.
    problem : str | None
        Why it cannot be used.
    first_seen : float
        `time.monotonic()` when it was discovered.
    inlet : Inlet | None
        The connection, if the resolver has opened one.
    unanswered_since : float | None
        `time.perf_counter()` when a connected stream stopped answering searches.
    """

    lsl_info: lsl.StreamInfo
    name: str
    host: str
    header: str = ""
    profile: DeviceProfile | None = None
    problem: str | None = None
    first_seen: float = field(default_factory=time.monotonic)
    inlet: Inlet | None = None
    unanswered_since: float | None = None

    @property
    def role(self) -> str:
        """`signal`, `markers`, `output` (results of a service) or `ignored`."""
        if self.lsl_info.source_id().startswith(OUTPUT_SOURCE):
            return "output"
        return self.profile.role if self.profile else "ignored"

    @property
    def info(self) -> SignalInfo | None:
        """The layout of the converted samples, or None if the stream is not a usable signal."""
        return self.profile.info if self.profile and self.role == "signal" else None

    @property
    def notes(self) -> list[str]:
        """What was assumed about its channels, from the header alone."""
        return self.profile.channel_warnings() if self.profile else []

    def connect(self, device: Sequence[str]) -> Inlet:
        """Make an inlet with these `--device` settings. It is not yet open."""
        inlet_class = SignalInlet if self.role == "signal" else Inlet
        return inlet_class(self.lsl_info, self.header, device)


def describe(lsl_info: lsl.StreamInfo, device: Sequence[str] = ()) -> DiscoveredStream:
    """Fetch a stream's full header. Raises LSL's errors if it has gone or cannot be reached."""
    stream = DiscoveredStream(lsl_info, lsl_info.name(), lsl_info.hostname())
    inlet = lsl.StreamInlet(lsl_info, max_buflen=1, recover=False)
    stream.header = inlet.info(CONNECT_TIMEOUT).as_xml()
    try:
        stream.profile = profile_for(stream.header, device)
    except UserError as error:
        stream.problem = str(error)
    return stream


def unreachable(lsl_info: lsl.StreamInfo) -> DiscoveredStream:
    """Describe a stream that answers searches but accepts no connection."""
    problem = (
        f"{lsl_info.name()} on {lsl_info.hostname()} answers searches but accepts no connection. "
        "Let its program through that machine's firewall."
    )
    return DiscoveredStream(lsl_info, lsl_info.name(), lsl_info.hostname(), problem=problem)


def unmatched_settings(
    device: Sequence[str], present: Sequence[DiscoveredStream], used: Iterable[DiscoveredStream]
) -> list[str]:
    """Return a warning for each `--device` setting that fits no stream, or no channel in use."""
    headers = [(stream.name, stream.lsl_info.type()) for stream in present]
    signals = [stream.info for stream in used if stream.info]
    return unmatched_addresses(device, headers) + unmatched_channels(device, signals)


def list_streams(seconds: float = 1.0, device: Sequence[str] = ()) -> list[DiscoveredStream]:
    """Search the network once.

    Parameters
    ----------
    seconds : float
        How long to search. At least `SEARCH_SECONDS` is used.
    device : sequence of str
        The `--device` settings.

    Returns
    -------
    streams : list of DiscoveredStream
        Sorted by name and host, including those that cannot be used.
    """
    streams = []
    for lsl_info in lsl.resolve_streams(max(seconds, SEARCH_SECONDS)):
        try:
            streams.append(describe(lsl_info, device))
        except lsl.LslTimeoutError:
            streams.append(unreachable(lsl_info))
        except lsl.LostError:
            continue
    return sorted(streams, key=lambda stream: (stream.name.casefold(), stream.host))
