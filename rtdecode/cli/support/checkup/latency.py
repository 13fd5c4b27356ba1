"""Timing a real service from an LSL push to a ZeroMQ subscriber.

The probe runs as a process of its own, since LSL reads its settings once per process, and no other
program may see the probe's stream and take it for an amplifier.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtdecode._utils.errors import UserError
from rtdecode.cli.support.checkup.findings import Finding
from rtdecode.cli.support.serving import private_lsl, serving
from rtdecode.client import Client
from rtdecode.model import Model, load_model, save_model
from rtdecode.streams import lsl

_SLOW = 0.01  # s at the 99th percentile: over half a frame of a 60 Hz display
_TIMEOUT = 60.0
_WARM_UP = 1.0  # s
_CHUNK_TIME = 0.002  # s


def check_latency(model_path: Path | None, seconds: float) -> Iterator[Finding]:
    with tempfile.TemporaryDirectory(prefix="rtdecode-") as folder:
        probe = subprocess.run(
            [sys.executable, "-m", __name__, str(seconds), *([model_path] if model_path else [])],
            env={**os.environ, **private_lsl(Path(folder))},
            capture_output=True,
            text=True,
            errors="replace",
        )
    if probe.returncode:
        yield Finding("FAIL", f"A test service did not work: {probe.stderr.strip()[-600:]}")
        return
    result = json.loads(probe.stdout)
    median, p99 = np.percentile(result["latencies"], (50, 99))
    yield Finding(
        "ok",
        f"From an LSL push to a subscriber: median {1e3 * median:.2f} ms, p99 {1e3 * p99:.2f} ms "
        f"({len(result['latencies'])} messages; simulated noise, {result['layout']}).",
    )
    yield Finding("ok", f"Decoding took {1e6 * result['compute']:.0f} µs of that.")
    if p99 > _SLOW:
        remedy = "Close other programs, plug in the power, and turn power saving off."
        yield Finding("note", f"Some results came late. {remedy}")


def measure(model: Model, path: Path, seconds: float) -> dict[str, Any]:
    """Send noise to the model's first input in real time, and time the posteriors."""
    name, n_channels = "rtdecode-doctor", len(model.channels)
    info = lsl.StreamInfo(name, "EEG", n_channels, model.rate, "float32", name)
    info.set_channel_labels(list(model.channels))
    info.set_channel_units("microvolts")
    signal = lsl.StreamOutlet(info)
    markers = lsl.StreamOutlet(lsl.StreamInfo(f"{name}-markers", "Markers", 1, 0, "string", "m"))
    with (
        serving(path, "--stream", name, "--no-control", seconds=seconds + _TIMEOUT) as service,
        Client(service.address, ["posterior"]) as client,
    ):
        client.wait(_TIMEOUT)
        if not (signal.wait_for_consumers(_TIMEOUT) and markers.wait_for_consumers(_TIMEOUT)):
            service.check()
            raise UserError(
                "LSL connects nothing on this machine. Let Python through its firewall."
            )
        latencies = _send_noise(model, signal, markers, client, seconds)
        compute = client.wait(_TIMEOUT)["compute"]
    if not latencies:
        raise UserError("It published no posterior. Measure for more --seconds.")
    layout = f"{n_channels} channels at {model.rate:g} Hz"
    return {"latencies": latencies, "compute": compute["p50"], "layout": layout}


def _send_noise(
    model: Model,
    signal: lsl.StreamOutlet,
    markers: lsl.StreamOutlet,
    client: Client,
    seconds: float,
) -> list[float]:
    size = max(1, round(_CHUNK_TIME * model.rate))
    period, rng = size / model.rate, np.random.default_rng(0)
    start = next_marker = lsl.local_clock()
    pushed_at, latencies = [], []
    for number in range(round((_WARM_UP + seconds) / period)):
        chunk = rng.normal(0, 10, (size, len(model.channels))).astype(np.float32)
        due = start + number * period
        if model.trials and due >= next_marker:
            lit = model.speller.items[:1] if model.speller else ()
            markers.push_sample([" ".join([model.trials.openers[0], *lit])], due)
            next_marker += model.trials.steps / model.step_rate
        time.sleep(max(0.0, due - lsl.local_clock()))
        pushed_at.append(lsl.local_clock())
        signal.push_chunk(chunk, due)
        while message := client.receive(max(0.0, due + period - 0.001 - lsl.local_clock())):
            received, cause = lsl.local_clock(), round((message["newest"] - start) / period)
            if received > start + _WARM_UP:
                latencies.append(received - pushed_at[min(cause, number)])
    return latencies


def _measure_file(path: Path, seconds: float) -> dict[str, Any]:
    model = load_model(path)
    if not (model.trials and model.gaze):
        return measure(model, path, seconds)
    # Only its own eye events would open trials. Without gaze, our markers do.
    with tempfile.TemporaryDirectory(prefix="rtdecode-") as folder:
        save_model(model := model.replace(gaze=None), path := Path(folder, path.name))
        result = measure(model, path, seconds)
    return result | {"layout": f"{result['layout']}, without gaze"}


def _probe(seconds: str, path: str | None = None) -> dict[str, Any]:
    if path:
        return _measure_file(Path(path), float(seconds))
    from rtdecode.cli.support.demos.preparation import calibrated

    with calibrated("motor", seconds=60) as (model, model_path):
        return measure(model, model_path, float(seconds))


if __name__ == "__main__":
    try:
        print(json.dumps(_probe(*sys.argv[1:])))
    except (UserError, TimeoutError) as error:
        sys.exit(str(error))
