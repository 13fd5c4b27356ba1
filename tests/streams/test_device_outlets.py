"""A model calibrated on an amplifier's file, served on outlets built as its connector's are."""

import mne
import numpy as np
import pytest

import rtcalibrate
from rtdecode.decoder.offline import decode_recording
from rtdecode.io import read_recording
from rtdecode.simulation import simulate
from rtdecode.streams import lsl
from rtdecode.streams.selection import StreamChoice
from tests.support import rigs
from tests.support.live import running, wait_until
from tools import file_makers as make

RATE = 256
CODES = {"nontarget": 1, "target": 12}
SECONDS = 8


def participant(channels):
    recording = simulate("erp", seconds=50, rate=RATE, channels=64)
    columns = [recording.main.info.channels.index(name) for name in channels]
    events = [(round(marker.time * RATE), CODES[marker.text]) for marker in recording.markers]
    return np.rint(recording.main.read()[:, columns] * 32) / 32, events


def calibrated(path, classes):
    model = rtcalibrate.calibrate(
        [path], recipe="erp", classes=classes, channels=["Cz", "Pz", "Oz", "Fz"]
    )
    return model, decode_recording(model, read_recording(path))


def serve(model, headers, rows, texts=()):
    """The decisions of a service that is sent these rows, and markers as (sample, text)."""
    signal, *markers = outlets = [lsl.StreamOutlet(header) for header in headers]
    names = [header.name() for header in headers]

    def own(status):
        # With no marker stream named, the service also takes one that an earlier test left behind.
        return [stream for stream in status["streams"] if stream["name"] in names]

    with running(model, choice=StreamChoice(names[:1], names[1:])) as listener:
        wait_until(lambda: all(outlet.have_consumers() for outlet in outlets))
        listener.status(lambda status: len(own(status)) == len(outlets))
        stamps = lsl.local_clock() + np.arange(SECONDS * RATE) / RATE
        for first in range(0, len(stamps), 32):
            for at, text in texts:
                if first <= at < first + 32:
                    markers[0].push_sample([text], stamps[at])
            # As the connectors do: one stamp per chunk, that of its last sample.
            signal.push_chunk(rows[first : first + 32], stamps[first + 31])
        listener.wait_for("decision", lambda message: message["t"] > stamps[-RATE], since=0)
        status = listener.status()
        return listener.of("decision"), own(status)


def assert_same_decisions(live, offline):
    expected = offline.decisions[: len(live)]
    assert len(live) >= 8
    assert [message["class"] for message in live] == [decision.label for decision in expected]
    np.testing.assert_allclose(
        [message["p"] for message in live], [decision.p for decision in expected], atol=1e-3
    )


def test_a_bdf_model_on_biosemis_stream(tmp_path):
    samples, events = participant(mne.channels.make_standard_montage("biosemi32").ch_names)
    samples += np.random.default_rng(0).integers(-20_000, 20_000, 32)
    path = make.make_bdf(tmp_path / "a.bdf", samples, events, rigs.banks(32), RATE)
    model, offline = calibrated(path, {"nontarget": "1", "target": "12"})
    status = rigs.IDLE_MK2 + 2**22 + make.held_codes(len(samples), events)
    rows = np.column_stack([status, samples, np.zeros((len(samples), 24))])
    live, (stream,) = serve(model, [rigs.biosemi(rate=RATE)], rows)
    assert_same_decisions(live, offline)
    assert stream["flags"] == {"cms_in_range": True, "battery_low": True}


@pytest.fixture(scope="module")
def brainvision(tmp_path_factory):
    channels = ("Fz", "Cz", "Pz", "Oz")
    samples, events = participant(channels)
    path = tmp_path_factory.mktemp("set") / "a.vhdr"
    make.make_brainvision(path, samples, events, channels, RATE)
    return channels, samples, events, *calibrated(path, {"nontarget": "S  1", "target": "S12"})


@pytest.mark.parametrize("rig", [rigs.actichamp, rigs.brainamp, rigs.liveamp, rigs.rda])
def test_a_vhdr_model_on_brain_products_streams(brainvision, rig):
    channels, samples, events, model, offline = brainvision
    headers = rig(channels, rate=RATE)
    rows = np.full((len(samples), headers[0].channel_count()), -1.0)
    rows[:, :4] = samples
    changes = [change for at, code in events for change in ((at, code), (at + 3, 0))]
    texts = [(at, str(code)) for at, code in changes]
    if rig is rigs.rda:
        texts = [(at, f"mk{number}=S{code:3}") for number, (at, code) in enumerate(events)]
        rows[[at for at, _ in events], -1] = np.arange(len(events))
    elif rig is not rigs.brainamp:
        for at, code in changes:
            rows[at, -2 if rig is rigs.actichamp else -1] = code
    assert_same_decisions(serve(model, headers, rows, texts)[0], offline)
