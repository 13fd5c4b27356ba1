"""Odd markers, rates and clocks on real streams, and the recordings of those sessions."""

import time
from contextlib import contextmanager

import numpy as np
import pytest

from rtdecode.decoder.offline import decode_recording
from rtdecode.io import read_recording
from rtdecode.streams import lsl
from rtdecode.streams.pauses import Pauses
from rtdecode.streams.selection import StreamChoice
from tests.support import engine
from tests.support.live import (
    CHANNELS,
    PATIENCE,
    RATE,
    SignalOutlet,
    noise,
    running,
    small_model,
    unique,
    wait_until,
)

CODES = [1, 1, 2, 1, 2, 2]
TEXTS = list(map(str, CODES))


class Patient(Pauses):
    """Keeps a signal from stalling while a busy machine holds the test up."""

    def update(self, last_delivery):
        self.patience = PATIENCE


class EventOutlet:
    def __init__(self, kind="Markers", rate=0, form="int32", labels=("",)):
        self.name = unique("task")
        info = lsl.StreamInfo(self.name, kind, len(labels), rate, form, unique("source"))
        if any(labels):
            info.set_channel_labels(list(labels))
        self.outlet = lsl.StreamOutlet(info)

    def push(self, row, stamp):
        self.outlet.push_sample(row if isinstance(row, list) else [row], stamp)


@contextmanager
def recorded(folder, signals, tasks=(), model=None, device=()):
    """A service that records. Afterwards its listener has the `recording`."""
    path = folder / "session.xdf"
    names = [[outlet.name for outlet in outlets] for outlets in (signals, tasks)]
    choice = StreamChoice(names[0], names[1] or [unique("absent")], device)
    with running(model, *signals, *tasks, choice=choice) as live:
        for inlet in live.service.inlet_group.signals:
            inlet.pauses = Patient()
        on_loop(live, live.service.recorder.start, path)
        yield live
        for outlet in signals:
            received(live, outlet)
        on_loop(live, live.service.recorder.stop).result(PATIENCE)
        live.status(recording=None)
        live.recording = read_recording(path, stream=signals[0].name)
        live.markers, live.t, live.p = live.of("marker"), live.column("t"), live.column("p")
        live.trials = live.column("trial") if model and model.trials else None


def on_loop(live, function, *arguments):
    return live.service.call(lambda: function(*arguments)).result(PATIENCE)


def received(live, outlet):
    (inlet,) = [each for each in live.service.inlet_group.signals if each.name == outlet.name]
    wait_until(lambda: inlet.received == outlet.count, "the samples")


def heard(live, count):
    wait_until(lambda: len(live.of("marker")) >= count, f"{count} markers")


def problem(live, words):
    def find():
        return [text for text in on_loop(live, live.service.status)["problems"] if words in text]

    return wait_until(find, f"a problem with '{words}'")[0]


def published(live):
    """Each marker's seconds from the first sample and its text, which the recording shares."""
    recording = live.recording
    markers = sorted((m["t"] - recording.origin, m["text"]) for m in live.markers)
    assert markers == sorted((marker.time, marker.text) for marker in recording.markers)
    return [pytest.approx(time, abs=1e-6) for time, _ in markers], [text for _, text in markers]


def with_port(seconds, code, seed=0):
    """EEG and a trigger channel that holds `code` briefly at the middle."""
    port = np.zeros((round(seconds * RATE), 1), np.float32)
    port[len(port) // 2 :][:3] = code
    return np.hstack([noise(seconds, seed=seed), port])


def test_numeric_marker_streams_of_every_form(tmp_path):
    eeg = SignalOutlet()
    tasks = {
        EventOutlet(rate=100): ([7, 7, -3], ["7", "7", "-3"]),
        EventOutlet("Stimulus", form="float32"): ([4, 4, 5], ["4", "4", "5"]),
        EventOutlet("annotations", form="double64", labels=("left", "rest")): (
            [[0, 2.0], [-1, 0], [0, 1.5]],
            ["rest", "left", "rest"],
        ),
        EventOutlet(form="double64", labels=("MarkerTime", "MarkerValue", "CurrentTime")): (
            [[time.time(), code, time.time()] for code in (8, 9, 9)],
            ["8", "9", "9"],
        ),
        EventOutlet(rate=10): ([0, 0, 6, 6, 0, 6, 0, 0, 3], ["6", "6", "3"]),
    }
    with recorded(tmp_path, [eeg], tasks) as live:
        eeg.push_noise(16)
        received(live, eeg)
        for index, (task, (rows, _)) in enumerate(tasks.items()):
            for place, row in enumerate(rows):
                task.push(row, eeg.start + 3 * index + place * (1 if len(rows) == 3 else 0.1))
        heard(live, 14)
        task.outlet = None  # Its last code waits for a sample that never comes.
        heard(live, 15)
        assert not [p for p in live.status()["problems"] if "task" in p and "Waiting" not in p]
    assert published(live)[1] == [text for _, texts in tasks.values() for text in texts]
    assert live.recording.notes == ()


def test_doubtful_marker_streams_are_reported(tmp_path):
    eeg, joined = SignalOutlet(), EventOutlet(labels=("trial", "code"))
    slider = EventOutlet("Misc", form="float32")
    with recorded(tmp_path, [eeg], [joined, slider]) as live:
        eeg.push_noise(10)
        for trial in range(8):
            joined.push([trial, 1], eeg.start + trial)
        slider.push(1, eeg.start + 1)
        slider.push(0.5, eeg.start + 2)
        message = problem(live, f"{joined.name}:trigger=CHANNEL")
        assert f"{slider.name}:role=signal" in problem(live, "holds measurements")
    assert message in live.recording.notes


@pytest.mark.parametrize("route", ["stream first", "trigger first", "request"])
def test_an_event_on_two_routes_counts_once_at_the_triggers_time(tmp_path, route):
    eeg, task = SignalOutlet(channels=(*CHANNELS, "Trigger")), EventOutlet()
    with recorded(tmp_path, [eeg], [task]) as live:
        held = live.service._markers.held
        eeg.push(with_port(1, 0))
        for code in CODES:
            stamp = eeg.time + 0.49
            if route == "trigger first":
                eeg.push(with_port(1, code))
                received(live, eeg)
                task.push(code, stamp)
                continue
            received(live, eeg)
            if route == "request":
                on_loop(live, live.service.mark, stamp, f"S {code}")
            else:
                task.push(code, stamp)
            wait_until(lambda: held, "the marker to wait")
            eeg.push(with_port(1, code))
            wait_until(lambda: not held, "its release")
        task.push(9, eeg.time)  # It has no copy, and must come although the signal stops.
        live.service.inlet_group.signals[0].pauses = Pauses()
        heard(live, 7)
        problem(live, "each event counts once")
    assert published(live) == ([1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7], [*TEXTS, "9"])


def test_of_two_streams_with_the_same_events_the_earlier_counts(tmp_path):
    eeg, relay, task = SignalOutlet(), EventOutlet(), EventOutlet(form="string")
    with recorded(tmp_path, [eeg], [relay, task]) as live:
        eeg.push_noise(7)

        def send_while_the_loop_is_busy():
            for index, code in enumerate(CODES):
                relay.push(code, eeg.start + index + 0.01)
                task.push(str(code), eeg.start + index)
            events = live.service.inlet_group.events
            wait_until(lambda: [inlet.queued() for inlet in events] == [6, 6])

        received(live, eeg)
        on_loop(live, send_while_the_loop_is_busy)
        assert relay.name in problem(live, "each event counts once")
    assert published(live) == (list(range(6)), TEXTS)


def test_a_route_that_lags_too_far_is_reported(tmp_path):
    eeg, task = SignalOutlet(channels=(*CHANNELS, "Trigger")), EventOutlet()
    with recorded(tmp_path, [eeg], [task]) as live:
        for index, code in enumerate(CODES):
            eeg.push(with_port(1, code))
            received(live, eeg)
            task.push(code, eeg.start + index + 0.8)
        message = problem(live, "by 0.30 s")
    assert message in live.recording.notes


def test_the_triggers_of_another_persons_eeg_are_left_out(tmp_path):
    own, other = (SignalOutlet(channels=(*CHANNELS, "Trigger")) for _ in range(2))
    with recorded(tmp_path, [own, other], model=small_model()) as live:
        own.push(with_port(1, 1))
        heard(live, 1)
        other.push(with_port(1, 2))
        message = problem(live, f"triggers of '{other.name}' were left out")
    assert published(live) == ([0.5], ["1"])
    assert message in live.recording.notes


@pytest.mark.parametrize(("declared", "true"), [(256, 128), (128, 256), (250, 256)])
def test_a_wrong_rate_is_corrected_as_in_the_recording(tmp_path, caplog, declared, true):
    eeg = SignalOutlet(rate=declared)
    eeg.rate = true
    with recorded(tmp_path, [eeg], model=small_model()) as live:
        eeg.push_noise(4 if abs(declared - true) > 10 else 12)
        problem(live, f"show {true} Hz")
        live.status(lambda status: status["streams"][0]["nominal_rate"] == true)
        live.status(lambda status: status["streams"][0]["samples"] == eeg.count)
        n_before = len(live.column("t"))
        eeg.push_noise(2, scale=3)
        assert on_loop(live, live.service.status)["lost"] == 0
    t, p = live.t, live.p
    offline, n_steps = decode_recording(small_model(), live.recording), len(t) - n_before
    assert live.recording.main.info.rate == true and n_steps > 55
    np.testing.assert_allclose(p[-n_steps:], offline.p[-n_steps:], atol=1e-9)
    np.testing.assert_allclose(t[-n_steps:] - eeg.start, offline.t[-n_steps:], atol=1e-6)
    assert offline.valid[-1] and p[-1, 1] > 0.9
    assert f"while: a stream's rate was corrected from {declared} to {true} Hz." in caplog.text


def test_a_true_rate_that_is_too_low_stops_the_decoding(tmp_path):
    eeg = SignalOutlet()
    eeg.rate = 50
    with recorded(tmp_path, [eeg], model=small_model()) as live:
        eeg.push_noise(4)
        problem(live, "50 Hz, too low")
        live.status(state="waiting")
        n_before = len(live.column("t"))
        eeg.push_noise(2)
    assert len(live.t) == n_before
    assert live.recording.main.n_samples == 300


@pytest.mark.parametrize("clock", [time.time, lambda: lsl.local_clock() - 1000])
def test_a_signal_on_a_foreign_clock_has_no_latency_and_takes_every_marker(tmp_path, clock):
    eeg, task = SignalOutlet(), EventOutlet()
    eeg.start = clock()
    with recorded(tmp_path, [eeg], [task], small_model()) as live:
        eeg.push_noise(2)
        assert live.status(lambda status: status["compute"])["latency"] is None
        received(live, eeg)
        task.push(1, eeg.start + 1)
        task.push(2, lsl.local_clock())
        on_loop(live, lambda: live.service.mark(lsl.local_clock() - 1.5, "requested"))
        heard(live, 3)
        problem(live, "stamped on arrival")
    times, texts = published(live)
    assert texts == ["requested", "1", "2"] and times[1:] == [1, 2 - 1 / RATE]
    assert live.recording.markers[0].time == pytest.approx(0.5, abs=0.2)


def test_markers_stamped_in_milliseconds(tmp_path):
    eeg, task = SignalOutlet(), EventOutlet()
    with recorded(tmp_path, [eeg], [task], device=[f"{task.name}:time=ms"]) as live:
        eeg.push_noise(2)
        received(live, eeg)
        task.push(1, 1000 * (eeg.start + 1))
        heard(live, 1)
    assert published(live) == ([1], ["1"])


def test_channels_that_are_not_what_they_claim(tmp_path, caplog):
    eeg = SignalOutlet(channels=(*CHANNELS, "E9", "E10", "HardwareMarker"))
    port = np.tile(with_port(0.5, 5)[:, -1], 8)
    samples = np.column_stack([1e-6 * noise(4), np.arange(len(port)), port, port * 2])
    with recorded(tmp_path, [eeg], device=["kind.EX1=emg"]) as live:
        for chunk in np.split(samples.astype(np.float32), 16):
            eeg.push(chunk)
            received(live, eeg)
        messages = [problem(live, remedy) for remedy in ("kind.E9=misc", "kind.E10=trigger")]
        problem(live, "unit=V")
    assert published(live)[1] == ["10"] * 8
    assert set(messages) < set(live.recording.notes)
    assert "kind.EX1 fits no channel" in caplog.text


@pytest.mark.parametrize("declared", [256, 500])
def test_doubled_events_open_the_trials_that_decode_finds(tmp_path, declared):
    model, task = engine.trial_model(), EventOutlet(rate=100)
    eeg = SignalOutlet(channels=(*engine.CHANNELS, "Trigger"), rate=declared)
    eeg.rate = RATE
    with recorded(tmp_path, [eeg], [task], model) as live:
        for index, code in enumerate([0, *CODES, 0]):
            if code:
                task.push(code, eeg.time + 0.49)
            eeg.push(with_port(1, code, seed=index))
            received(live, eeg)
            if index == 3:
                live.status(lambda status: status["streams"][0]["nominal_rate"] == RATE)
    offline = decode_recording(model, live.recording)
    n_steps = len(offline) if declared == RATE else 3 * 12
    assert published(live)[1] == TEXTS and len(offline) == 6 * 12
    np.testing.assert_allclose(live.p[-n_steps:], offline.p[-n_steps:], atol=1e-9)
    np.testing.assert_array_equal(live.trials[-n_steps:], offline.trial[-n_steps:])
