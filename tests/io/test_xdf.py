import gzip
from dataclasses import replace

import numpy as np
import pytest
import pyxdf

from rtdecode._utils.errors import UserError
from rtdecode.data import Marker
from rtdecode.devices import Channel, StreamDescription, marker_description, with_overrides
from rtdecode.io import read_recording, write_recording
from rtdecode.io.xdf.writer import XdfWriter
from rtdecode.simulation import simulate
from tests.support import rigs
from tools import file_makers as make

SAMPLES = make.microvolts().astype(np.float32)
STAMPS = 100 + np.arange(1000) / 250
EEG = StreamDescription("amp", "EEG", 250, "float32", tuple(map(Channel, make.CHANNELS)))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.xdf"


def write(path, *streams):
    with XdfWriter(path) as writer:
        for header, samples, stamps in streams:
            writer.samples(writer.add_stream(header), samples, stamps)
    return path


@pytest.mark.parametrize("own_clocks", [False, True])
def test_pyxdf_and_our_reader_get_back_what_was_written(path, own_clocks):
    recording = simulate("self-paced", seconds=20, channels=4)
    write_recording(recording, path, own_clocks=own_clocks)
    theirs, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    ours = read_recording(path)
    for written, their, our in zip(recording.signals, theirs[:2], ours.signals, strict=True):
        assert our.info == written.info
        for samples, times in ((their["time_series"], their["time_stamps"]), next(our.chunks())):
            np.testing.assert_array_equal(samples, written.read())
            np.testing.assert_allclose(times, written.times(), atol=1e-6)
    assert [row[0] for row in theirs[2]["time_series"]] == [m.text for m in recording.markers]
    np.testing.assert_allclose([m.time for m in ours.markers], theirs[2]["time_stamps"], atol=1e-6)
    raw, _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
    assert (raw[1]["time_stamps"][0] > 100) == own_clocks


def test_jitter_is_kept_and_a_recording_is_never_overwritten(path):
    stamps = STAMPS + np.random.default_rng(0).normal(0, 0.005, 1000)
    recording = read_recording(write(path, (EEG, SAMPLES, stamps)))
    np.testing.assert_array_equal(recording.main.times(), stamps - stamps[0])
    for attempt in (lambda: XdfWriter(path), lambda: write_recording(recording, path)):
        with pytest.raises(UserError, match="exists already"):
            attempt()


def test_a_file_cut_anywhere_gives_all_its_whole_samples(path):
    whole = make.make_xdf(path, SAMPLES).read_bytes()
    counts = []
    for length in range(1200, len(whole), 97):
        path.write_bytes(whole[:length])
        recording = read_recording(path)
        counts.append(recording.main.n_samples)
        np.testing.assert_array_equal(recording.main.read(), SAMPLES[: counts[-1]])
    assert max(np.diff(counts)) <= 6 and counts[-1] >= 995
    assert "cut off" in recording.notes[0]


def test_reading_resumes_after_damage(path):
    content = bytearray(make.make_xdf(path, SAMPLES).read_bytes())
    content[7000:7100] = b"\xee" * 100
    path.write_bytes(content)
    recording = read_recording(path)
    assert 900 <= recording.main.n_samples < 1000
    np.testing.assert_array_equal(recording.main.read()[-500:], SAMPLES[-500:])
    assert recording.main.end == pytest.approx(999 / 250)
    assert "damaged" in recording.notes[0]


def test_the_services_outputs_are_neither_signals_nor_markers(path):
    wide = replace(EEG, name="posterior", channels=(Channel(),) * 8, source_id="rtdecode-output-1")
    messages = replace(marker_description("messages"), type="rtdecode.messages")
    write(
        path,
        (wide, np.ones((1000, 8)), STAMPS),
        (messages, [["decision"]], [101.0]),
        (marker_description("cues"), [[b"gr\xfcn"], ["a,b"]], [102.0, 103.0]),
        (EEG, SAMPLES, STAMPS),
    )
    recording = read_recording(path)
    assert [signal.info.name for signal in recording.signals] == ["amp"]
    assert recording.markers == (Marker(2, "grün"), Marker(3, "a,b"))
    assert read_recording(path, device="cues:role=ignored").markers == ()


def test_a_stream_that_returns_is_joined_but_a_twin_is_not(path):
    parts = [(EEG, SAMPLES[:400], STAMPS[:400]), (EEG, SAMPLES[500:], STAMPS[500:])]
    joined, twin = read_recording(write(path, *parts, (EEG, SAMPLES[:50], STAMPS[:50]))).signals
    np.testing.assert_array_equal(joined.read(390, 410), SAMPLES[np.r_[390:400, 500:510]])
    assert (joined.n_samples, twin.n_samples) == (900, 50)


def test_eeg_is_the_main_signal_unless_another_is_named(path):
    audio = StreamDescription("microphone", "Audio", 8000, "int16", (Channel(),))
    write(path, (audio, np.ones((8000, 1)), 99 + np.arange(8000) / 8000), (EEG, SAMPLES, STAMPS))
    assert [signal.start for signal in read_recording(path).signals] == [0, -1]
    assert read_recording(path, stream="Microphone").main.info.rate == 8000
    with pytest.raises(UserError, match="amp, microphone"):
        read_recording(path, stream="other")


def test_settings_that_a_recorder_remembered_apply_again(path):
    header = with_overrides(EEG.to_xml(), ["unit=mV", "amp:delay=0.5", "rename.Pz=POz"])
    write(path, (header, SAMPLES / 1000, STAMPS), (marker_description("cues"), [["go"]], [101.0]))
    recording = read_recording(path)
    np.testing.assert_allclose(recording.main.read(), SAMPLES, rtol=1e-6)
    assert (recording.main.info.channels[-1], recording.markers) == ("POz", (Marker(1.5, "go"),))


def test_a_trigger_that_arrives_twice_counts_once(path):
    signal, markers = (info.as_xml() for info in rigs.actichamp(make.CHANNELS, rate=250))
    extras = np.column_stack([np.zeros(1000), np.full(1000, -1), np.arange(1000)])
    extras[[250, 255], 1] = 12, 0
    late = (markers, [["12"], ["0"]], [101.02, 101.06])
    write(path, late, (signal, np.hstack([SAMPLES, extras]), STAMPS))
    assert read_recording(path).markers == (Marker(1, "12"),)


def test_markers_on_another_time_base_and_a_misspelt_stream_are_noted(path):
    write(path, (EEG, SAMPLES, STAMPS), (marker_description("cues"), [["go"]], [1.7e9]))
    misspelt, stray = read_recording(path, device="anp:delay=0.1").notes
    assert "'anp', but there is only amp, cues" in misspelt
    assert "'cues'" in stray and "another time base" in stray


def test_a_packed_file(path):
    packed = path.with_suffix(".xdfz")
    packed.write_bytes(gzip.compress(make.make_xdf(path, SAMPLES).read_bytes()))
    np.testing.assert_array_equal(read_recording(packed).main.read(), SAMPLES)


def test_a_clock_that_drifts_and_restarts_is_followed(path):
    true = np.arange(0, 200, 0.5)

    def clock(times):
        return np.where(times < 100, 500 + times * 1.0001, times - 90)

    with XdfWriter(path) as writer:
        stream = writer.add_stream(replace(EEG, rate=2))
        writer.samples(stream, SAMPLES[:400], clock(true))
        for time in np.arange(2.0, 200, 5):
            slow_answer = 0.05 * (time == 52)
            writer.clock_offset(stream, clock(time), time - clock(time) + slow_answer)
    np.testing.assert_allclose(read_recording(path).main.times(), true, atol=1e-9)


def test_labrecorder_files_equal_pyxdfs_reading(data):
    paths = sorted(data.glob("xdf/*.xdf"))
    assert paths
    for path in paths:
        recording = read_recording(path)
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
        (main,) = [
            stream for stream in streams if stream["info"]["name"] == [recording.main.info.name]
        ]
        np.testing.assert_array_equal(recording.main.read(), main["time_series"])
        stamps = recording.origin + recording.main.times()
        np.testing.assert_allclose(stamps, main["time_stamps"], atol=2e-4, rtol=0)
        texts = [stream for stream in streams if stream["info"]["channel_format"] == ["string"]]
        expected = np.sort(np.concatenate([stream["time_stamps"] for stream in texts]))
        times = [recording.origin + marker.time for marker in recording.markers]
        np.testing.assert_allclose(times, expected, atol=2e-4, rtol=0)


def test_durations_that_cannot_be_written_are_named(path, caplog):
    recording = simulate("motor", seconds=5, channels=2)
    write_recording(recording, path)
    assert "duration" not in caplog.text
    markers = Marker(1.0, "S 1", 1 / recording.main.info.rate), Marker(2.0, "BAD_move", 1.5)
    write_recording(replace(recording, markers=markers), path, overwrite=True)
    assert "only a moment: BAD_move." in caplog.text
    assert read_recording(path).markers[-1] == Marker(2.0, "BAD_move")
