"""MNE's objects and files as recordings and as events."""

import mne
import numpy as np
import pytest

from rtdecode._utils.errors import UserError
from rtdecode.data import Marker
from rtdecode.io import read_recording, read_recordings
from tools import file_makers as make

MARKERS = (Marker(1, "12"), Marker(2.4, "3"), Marker(3.6, "12"))


@pytest.fixture
def raw():
    return make.make_raw(make.microvolts())


def rounded(markers):
    return tuple(marker._replace(time=round(marker.time, 4)) for marker in markers)


def test_a_raw_is_a_recording_and_any_iterable_gives_several(tmp_path, raw):
    raw.info["bads"] = ["Cz"]
    recording = read_recording(raw)
    np.testing.assert_allclose(recording.main.read(), make.microvolts())
    assert (rounded(recording.markers), recording.main.info.bad_channels) == (MARKERS, ("Cz",))
    for name in "ab":
        make.make_edf(tmp_path / f"{name}.edf", make.microvolts())
    assert {r.name for r in read_recordings(tmp_path.glob("*.edf"))} == {"a.edf", "b.edf"}
    assert len(read_recordings(raw)) == 1
    with pytest.raises(UserError, match="int is no recording"):
        read_recordings(iter([3]))


def test_events_count_from_the_first_sample_as_in_mne(tmp_path, raw):
    events, _ = mne.events_from_annotations(raw, int, verbose="error")
    annotations = mne.Annotations([1, 2.4, 3.6], 0, ["12", "3", "12"])
    raw.set_annotations(None).save(tmp_path / "a_raw.fif", verbose="error")
    files = [tmp_path / name for name in ("a-eve.fif", "a.eve", "a-eve.txt")]
    for path in files:
        mne.write_events(path, events, verbose="error")
    for source in (events, events.tolist(), annotations, *files):
        for recording in (raw, tmp_path / "a_raw.fif"):
            assert rounded(read_recording(recording, events=source).markers) == MARKERS
    both = read_recordings([raw, raw], events=[events, events[:1]])
    assert [len(recording.markers) for recording in both] == [3, 1]


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        (np.zeros((4, 2)), r"shape \(n_events, 3\)"),
        (np.array([[1.5, 0, 1]]), "whole numbers"),
        (np.array([[9000, 0, 1]]), "past the end"),
        (7, "int holds no events"),
    ],
)
def test_unusable_events_are_refused(raw, events, cause):
    with pytest.raises(UserError, match=cause):
        read_recording(raw, events=events)


def test_events_that_ignore_the_first_sample_are_reported(raw):
    events = np.array([[10, 0, 1], [20, 0, 1], [30, 0, 1]])
    assert "3 of the 3 markers lie outside" in read_recording(raw, events=events).notes[0]


def test_bad_spans_outlive_a_table_of_events(raw):
    raw.annotations.append(raw.first_time + 2, 0.5, "BAD_blink")
    markers = read_recording(raw, events=np.array([[777 + 250, 0, 9]])).markers
    assert rounded(markers) == (Marker(1, "9"), Marker(2, "BAD_blink", 0.5))


def with_stim(raw, **channels):
    info = mne.create_info(list(channels), make.RATE, "stim")
    lines = mne.io.RawArray(list(channels.values()), info, raw.first_samp, verbose="error")
    return raw.add_channels([lines], force_update_info=True)


def test_a_channel_per_trigger_line(raw):
    left, right = make.held_codes(1000, [(250, 5), (900, 5)]), make.held_codes(1000, [(600, 5)])
    raw = with_stim(raw.set_annotations(None), STI001=left, STI002=right)
    recording = read_recording(raw)
    assert [marker.text for marker in recording.markers] == ["STI001", "STI002", "STI001"]
    assert "lines=names" in recording.notes[0]
    assert [marker.text for marker in read_recording(raw, device="lines=bits").markers] == [*"121"]
    summed = read_recording(with_stim(raw, STI101=make.held_codes(1000)))
    assert (summed.markers, summed.notes) == (MARKERS, ())


@pytest.mark.parametrize("lag", [0, 3])
def test_an_annotation_and_its_trigger_are_one_event(raw, lag):
    recording = read_recording(with_stim(raw, STI=np.roll(make.held_codes(1000), lag)))
    assert [marker.text for marker in recording.markers] == ["12", "3", "12"]
    assert len(recording.notes) == bool(lag)


def test_brainvision_with_repeated_names_no_positions_and_bad_intervals(tmp_path):
    samples = make.microvolts(1000, 5)
    path = make.make_brainvision(
        tmp_path / "a.vhdr", samples, channels=["C3", "A", "B", "FCC3h", "X"]
    )
    positions = "[Coordinates]\nCh1=1,-45,0\nCh2=1,45,0\nCh3=1,0,0\nCh4=0,0,0\nCh5=0,0,0\n\n"
    header = path.read_text("utf-8").replace("=A,", "=NC,").replace("=B,", "=NC,")
    path.write_text(header.replace("[Comment]", f"{positions}[Comment]"), "utf-8")
    with path.with_suffix(".vmrk").open("a") as file:
        file.write("Mk9=Bad Interval,Userdefined,751,125,0\n")
    recording = read_recording(path)
    assert recording.main.info.channels_of("eeg") == ("C3", "NC-0", "NC-1", "FCC3h")
    np.testing.assert_allclose(recording.main.read(), samples, atol=1e-4)
    assert [m for m in recording.markers if m.is_bad_span] == [Marker(3, "BAD_Userdefined", 0.5)]


def test_a_table_of_events_keeps_bad_spans_but_no_stimulus_that_starts_alike():
    info = mne.create_info(["C3", "C4"], 100.0, "eeg")
    raw = mne.io.RawArray(1e-5 * np.random.default_rng(0).normal(size=(2, 1000)), info)
    raw.set_annotations(mne.Annotations([1, 3], [0.5, 0.5], ["badger", "Bad Interval"]))
    markers = read_recording(raw, events=np.array([[500, 0, 7]])).markers
    assert [marker.text for marker in markers] == ["Bad Interval", "7"]
