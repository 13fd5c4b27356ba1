"""`decode` of a service's recording gives what the service published, however things arrived."""

from dataclasses import replace

import numpy as np
import pytest

from rtdecode import decode
from rtdecode.decoder.offline import decode_recording
from rtdecode.gaze.regions import Region
from rtdecode.gaze.settings import GazeSettings
from rtdecode.io import read_recording
from rtdecode.service.loop import Service
from rtdecode.service.stages.gaze import GazeStage
from rtdecode.streams.selection import StreamChoice
from tests.support.gaze import looking
from tests.support.live import (
    ANY_PORT,
    CHANNELS,
    PATIENCE,
    SignalOutlet,
    in_background,
    noise,
    running,
    small_model,
    wait_until,
)

EMG, EYE = ("EMG1", "EMG2"), ("left_x", "left_y", "left_pupil")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "session.xdf"


def on_loop(live, function, *arguments):
    return live.service.call(lambda: function(*arguments)).result(PATIENCE)


def received(live, outlet):
    def counts():
        return [(inlet.name, inlet.received) for inlet in live.service.inlet_group.signals]

    wait_until(lambda: (outlet.name, outlet.count) in on_loop(live, counts))


def published(live):
    """The times, posteriors and validity of all steps so far."""
    on_loop(live, live.service.mark, live.service.now(), "so far")
    live.wait_for("marker", lambda marker: marker["text"] == "so far", since=0)
    return [live.column(key) for key in ("t", "p", "valid")]


def assert_decodes_to(model, recording, t, p, valid):
    steps = decode_recording(model, recording)
    np.testing.assert_allclose(steps.t + recording.origin, t, atol=1e-8, rtol=0)
    np.testing.assert_allclose(steps.p, p, atol=1e-9, rtol=0)
    np.testing.assert_array_equal(steps.valid, valid)


def differs_by_time(model, recording, p):
    steps = decode_recording(model, replace(recording, journal=None))
    return steps.p.shape != p.shape or np.abs(steps.p - p).max() > 1e-6


def both_outlets():
    eeg, emg = SignalOutlet(), SignalOutlet(channels=EMG, rate=512.0, kind="EMG")
    emg.start = eeg.start
    return eeg, emg


@pytest.mark.parametrize(
    ("channels", "rate"), [(CHANNELS, 256), (CHANNELS[::-1], 256), (("O1", *CHANNELS), 512)]
)
def test_a_stream_that_returns_at_once_in_any_layout(path, channels, rate):
    eeg, sizes = SignalOutlet(), dict(zip(("O1", *CHANNELS), np.linspace(1, 2, 9), strict=True))
    with running(small_model(), eeg) as live:
        on_loop(live, live.service.recorder.start, path)
        eeg.push_noise(2.1)
        received(live, eeg)
        eeg.close()
        live.status(streams=[])
        again = SignalOutlet(eeg.name, channels, rate)
        again.start = eeg.time + 0.5
        live.connected(again)
        again.push(noise(3, rate, len(channels)) * np.float32([sizes[name] for name in channels]))
        received(live, again)
        steps = published(live)
    recording = read_recording(path)
    assert len(steps[0]) >= 160 and len(recording.signals) == (1 if rate == 256 else 2)
    assert_decodes_to(small_model(), recording, *steps)
    # Another recorder's file has no journal.
    assert_decodes_to(small_model(), replace(recording, journal=None), *steps)


def test_a_late_stream_a_reset_and_a_prior(path):
    (eeg, emg), model = both_outlets(), small_model(emg=EMG)
    with running(model, eeg, emg) as live:
        on_loop(live, live.service.recorder.start, path)
        for outlet in (eeg, emg, emg, eeg):
            outlet.push_noise(3, 1.7)
            received(live, outlet)
            on_loop(live, live.service.set_prior, np.array([0.9, 0.1]))
        on_loop(live, live.service.reset)
        eeg.push_noise(1)
        live.decoded_up_to(eeg.time)
        received(live, eeg)
        steps = published(live)
    assert_decodes_to(model, recording := read_recording(path), *steps)
    assert differs_by_time(model, recording, steps[1])


@pytest.mark.parametrize("in_model", [False, True])
def test_blinks_that_come_early_and_late(path, in_model):
    eeg, eye = SignalOutlet(), SignalOutlet(channels=EYE, rate=500.0, kind="Gaze")
    eye.start, settings = eeg.start, GazeSettings(pixels_per_degree=35.0)
    model = small_model().replace(gaze=settings) if in_model else small_model()
    gaze = looking([], 8, blinks=[(1.5, 0.2), (5.0, 0.2)])[0].astype(np.float32)
    with running(model, eeg, eye, stages=[GazeStage(None if in_model else settings)]) as live:
        on_loop(live, live.service.recorder.start, path)
        for outlet, samples in ((eye, gaze[:1000]), (eeg, noise(7)), (eye, gaze[1000:])):
            outlet.push(samples)
            received(live, outlet)
        t, p, valid = published(live)
    assert not valid[np.abs(t - eeg.start - 1.6) < 0.1].any() and valid[t > eeg.start + 3].all()
    assert_decodes_to(model, recording := read_recording(path), t, p, valid)
    assert differs_by_time(model, recording, p)


@pytest.mark.parametrize("end", ["stall", "loss", "stop"])
def test_the_steps_that_wait_are_published_when_the_streams_stop(path, end, monkeypatch):
    (eeg, emg), model = both_outlets(), small_model(emg=EMG)
    with running(model, eeg, emg) as live:
        if end != "stall":
            monkeypatch.setattr(live.service.live_decoder, "flush_if_stalled", list)
        on_loop(live, live.service.recorder.start, path)
        for outlet, seconds in ((emg, 1), (eeg, 1.125)):
            outlet.push_noise(seconds)
            received(live, outlet)
        if end == "loss":
            emg.close()
        elif end == "stop":
            live.service.stop()
        live.decoded_up_to(eeg.time, slack=0.01)
        steps = [live.column(key) for key in ("t", "p", "valid")]
    assert len(steps[0]) == 36
    assert_decodes_to(model, read_recording(path), *steps)


def test_the_journal_is_left_aside_where_it_does_not_apply(path, caplog):
    eeg, model = SignalOutlet(), small_model()
    with running(model, eeg) as live:
        on_loop(live, live.service.recorder.start, path)
        on_loop(live, live.service.set_prior, np.array([0.01, 0.99]))
        eeg.push_noise(2)
        received(live, eeg)
        _, served, _ = published(live)
    recording = read_recording(path)
    by_time = decode_recording(model, replace(recording, journal=None)).p
    assert np.abs(by_time - served).max() > 0.1
    caplog.clear()
    other_model = small_model(classes=("calm", "busy"))
    np.testing.assert_array_equal(decode_recording(other_model, recording).p, by_time)
    other_markers = replace(recording, markers=())
    np.testing.assert_array_equal(decode_recording(model, other_markers).p, by_time)
    assert "journal" not in caplog.text
    batches = recording.journal.batches
    for damaged in (
        [b"nonsense"],
        [*batches, b'[["push",7,1]]'],
        [*batches, b'[["push",0,99999]]'],
    ):
        caplog.clear()
        broken = replace(recording, journal=recording.journal._replace(batches=damaged))
        np.testing.assert_array_equal(decode_recording(model, broken).p, by_time)
        assert "does not match its samples" in caplog.text


def test_a_recording_that_began_late_and_a_swap_are_named(path, caplog):
    eeg, first, second = SignalOutlet(), small_model(), small_model(classes=("calm", "busy"))
    with running(first, eeg) as live:
        for change in (
            lambda: on_loop(live, live.service.recorder.start, path),
            lambda: live.service.swap_model(second),
            list,
        ):
            eeg.push_noise(1)
            received(live, eeg)
            change()
    for model in (first, second):
        caplog.clear()
        decode(model, path)
        (warning,) = (record for record in caplog.records if "published" in record.message)
        assert warning.levelname == "WARNING"
        assert "did not start together, and the model was swapped." in warning.message
    caplog.clear()
    decode(small_model(classes=("never", "served")), path)
    assert "published" not in caplog.text


def test_overridden_gaze_settings_come_from_the_recording(path, caplog):
    eeg, eye = SignalOutlet(), SignalOutlet(channels=EYE, rate=500.0, kind="Gaze")
    eye.start, own = eeg.start, GazeSettings(pixels_per_degree=35.0)
    mask = np.random.default_rng(0).random((30, 50)) > 0.5
    changed = own.replace(velocity=45.0, regions=(Region(name="face", mask=mask),))
    model, served = small_model().replace(gaze=own), small_model().replace(gaze=changed)
    gaze = looking([], 4, blinks=[(1.5, 0.2)])[0].astype(np.float32)
    with running(served, eeg, eye) as live:
        on_loop(live, live.service.recorder.start, path)
        for outlet, samples in ((eeg, noise(3)), (eye, gaze)):
            outlet.push(samples)
            received(live, outlet)
        _, p, _ = published(live)
    assert differs_by_time(model, read_recording(path), p)
    steps = decode(model, path)
    np.testing.assert_allclose(steps.p, p, atol=1e-9, rtol=0)
    assert steps.model.identity == served.identity and "other gaze settings" in caplog.text


def test_decoding_without_the_adaptation_that_was_served_is_named(path, caplog):
    eeg, model = SignalOutlet(), small_model()
    service = Service(model, ANY_PORT, StreamChoice([eeg.name], [], ()), (), adapt=True)
    with in_background(service) as live:
        live.connected(eeg)
        on_loop(live, live.service.recorder.start, path)
        eeg.push_noise(1)
        received(live, eeg)
    decode(model, path, adapt=True)
    assert "published" not in caplog.text
    decode(model, path)
    assert "was served with --adapt" in caplog.text
