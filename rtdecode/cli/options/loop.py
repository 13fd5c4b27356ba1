"""The options of `serve` that close the loop: rules, protocols, outputs and requests."""

from pathlib import Path
from typing import Annotated

from rtdecode.cli.options import option

PROTOCOLS = "A protocol file, or a ready one: alpha, smr, theta-beta or asymmetry."


Settings = Annotated[
    Path | None,
    option(
        "--settings",
        "FILE.toml",
        "A file of decision rules, stimulus learners and a rhythm to track.",
    ),
]
Symbols = Annotated[
    str | None, option("--symbols", "A,B,...", "Run the stimulus learners on these markers.")
]
Taus = Annotated[
    list[str] | None,
    option("--tau", "X", "Run a learner with this time constant, in stimuli. May be repeated."),
]
ProtocolFile = Annotated[
    Path | None,
    option("--protocol", "NAME|FILE.toml", f"Run neurofeedback, then stop. {PROTOCOLS}"),
]
Sham = Annotated[
    Path | None,
    option("--sham", "RECORDING", "Give sham feedback: the values of this earlier recording."),
]
Summary = Annotated[
    Path | None,
    option(
        "--summary",
        "FILE.html",
        "Where to write the neurofeedback summary. [default: feedback-DATE-TIME.html]",
    ),
]
Monitor = Annotated[
    bool, option("--monitor", None, "Serve the monitor and the participant's view as web pages.")
]
MonitorPort = Annotated[
    int | None,
    option(
        "--monitor-port", "PORT", "The port of the web pages. [default: 8765, or else a free one]"
    ),
]
LslOut = Annotated[
    str | None,
    option(
        "--lsl-out",
        "NAME",
        "Also send the results as LSL streams, such as NAME-posterior and NAME-events.",
    ),
]
Osc = Annotated[
    list[str] | None,
    option("--osc", "HOST:PORT", "Also send the results as OSC messages. May be repeated."),
]
ControlAddress = Annotated[
    str | None,
    option(
        "--control",
        "ADDRESS",
        "The ZeroMQ address for control requests. "
        "[default: tcp://127.0.0.1:5554; with --publish, a free port]",
    ),
]
NoControl = Annotated[bool, option("--no-control", None, "Open no socket for control requests.")]
Keys = Annotated[
    Path | None,
    option(
        "--keys",
        "FOLDER",
        "Take requests only from the clients that `rtdecode keys` admitted in this folder.",
    ),
]
Folder = Annotated[
    Path | None,
    option(
        "--folder",
        "FOLDER",
        "The only folder in which control requests may name files. [default: the current one]",
    ),
]
