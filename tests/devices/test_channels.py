import mne
import numpy as np
import pytest

from rtdecode.data import Marker
from rtdecode.devices import Channel, profile_for
from rtdecode.devices.channels import microvolts_in
from rtdecode.devices.kinds import channel_kinds
from rtdecode.io import read_recording
from tests.support.xdf_streams import SITES, eeg, noise, pulses, read_streams, texts
from tools import file_makers as make


def test_clocks_counters_and_flags_that_claim_to_be_eeg(tmp_path):
    others = ["Timestamp", "COUNTER", "Interpolate", "Packet Counter", "Package Num", "CQ.AF3"]
    others += ["Validation Indicator", "Accelerometer X", "Gyroscope Z", "MarkerIndex", "Time"]
    extra = {**dict.fromkeys(others, np.arange(3000.0)), "HardwareMarker": pulses([1, 2, 2])}
    recording = read_streams(tmp_path, eeg(extra))
    assert recording.main.info.channels_of("eeg") == SITES
    assert (texts(recording.markers), recording.notes) == ([*"122"], ())


def test_no_electrode_of_a_standard_cap_is_taken_for_something_else():
    name = next(n for n in mne.channels.get_builtin_montages() if n.endswith("_1005"))
    sites = mne.channels.make_standard_montage(name).ch_names
    assert set(profile_for(eeg(labels=sites, seconds=1).description).info.kinds) == {"eeg"}


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        (np.arange(3000) % 256, "kind.Ch5=misc"),
        (1.7e9 + np.arange(3000) / 250, "kind.Ch5=misc"),
        (pulses([1, 2, 2, 1]), "kind.Ch5=trigger"),
        (np.zeros(3000), None),
    ],
)
def test_such_channels_are_known_by_their_values_if_the_label_says_nothing(
    tmp_path, values, remedy
):
    stream = eeg({"Ch5": values})
    profile = profile_for(stream.description)
    for rows in np.split(np.arange(3000), 300):
        profile.convert(stream.rows[rows], stream.stamps[rows])
    for messages in (read_streams(tmp_path, stream).notes, profile.warnings()):
        assert [remedy in message for message in messages] == [True] * bool(remedy)


@pytest.mark.parametrize(
    ("labels", "kind"),
    [
        ([f"EXG{n}" for n in range(1, 9)], "EEG"),
        ([f"EXG {n}" for n in range(16)], ""),
        (["Ch1", "Ch2"], "ExG"),
        (SITES, "misc"),
    ],
)
def test_eeg_that_does_not_say_so(tmp_path, labels, kind):
    recording = read_streams(tmp_path, eeg({"ECG": noise(3000, 1)}, labels=labels, kind=kind))
    assert recording.main.info.channels_of("eeg") == tuple(labels)
    assert ["taken for EEG" in note for note in recording.notes] == [True]


def test_loose_electrodes_beside_a_cap_stay_out_and_unknown_channels_are_named(tmp_path):
    recording = read_streams(tmp_path, eeg(labels=[*SITES, "EXG1"]))
    assert (recording.main.info.channels_of("eeg"), recording.notes) == (SITES, ())
    (note,) = read_streams(tmp_path, eeg(labels=["a", "b"], kind="Voltage")).notes
    assert "kind.NAME=eeg" in note


def test_a_raw_whose_channels_were_given_no_type():
    samples = noise(500, 4)
    raw = mne.io.RawArray(samples.T * 1e-6, mne.create_info(list(SITES), 250), verbose="error")
    signal = read_recording(raw).main
    assert signal.info.channels_of("eeg") == SITES
    np.testing.assert_allclose(signal.read(), samples)


def test_padded_and_repeated_names():
    labels = [" C3\xa0", "Cz", "CZ ", "cz-0", "EEG C4-REF", "EEG C4-LE", "EEG Pz-REF"]
    info = profile_for(eeg(labels=labels).description).info
    assert info.channels == ("C3", "Cz-1", "CZ-2", "cz-0", "EEG C4-REF", "EEG C4-LE", "Pz")
    assert info.find(info.channels) == list(range(7))


@pytest.mark.parametrize(
    ("unit", "microvolts"), [("muV", 1), ("1e-6 V", 1), ("10^-3 V", 1e3), ("MicroVolt", 1)]
)
def test_spellings_of_units(unit, microvolts):
    assert microvolts_in(unit) == pytest.approx(microvolts)


def test_two_peoples_eeg_is_named_and_their_triggers_are_kept_apart(tmp_path):
    booths = [eeg({"Trigger": pulses([code])}, name=f"Booth-{code}") for code in (1, 2)]
    assert "'Booth-1' was used, and not 'Booth-2'" in read_streams(tmp_path, *booths).notes[0]
    chosen = read_streams(tmp_path, *booths, stream="Booth-2")
    assert chosen.markers == (Marker(1, "2"),)
    assert not any("Several" in note for note in chosen.notes)
    assert "Several" in read_streams(tmp_path, *booths, stream="Booth*").notes[0]


def test_a_setting_that_fits_no_channel_is_named(tmp_path):
    device = [
        "kind.Czz=eog",
        "rename.EX*=EMG",
        "rename.C3=left",
        "kind.left=emg",
        "Amp:kind.P*=eog",
    ]
    path = make.make_edf(tmp_path / "Amp.edf", noise(1000, 4), channels=SITES)
    for recording in (
        read_streams(tmp_path, eeg(), device=device),
        read_recording(path, device=device),
    ):
        kind, rename = recording.notes
        assert "kind.Czz fits no channel" in kind and "Did you mean 'Cz'" in kind
        assert "rename.EX* fits no channel" in rename


@pytest.mark.parametrize(("scale", "n_warnings"), [(1, 0), (1000, 1)])
def test_filters_that_settle_are_not_taken_for_a_wrong_unit(scale, n_warnings):
    stream, times = eeg(), np.arange(3000)[:, None] / 250
    rows = scale * stream.rows + 20_000 * np.exp(-1.2 * times) * np.cos(7 * times)
    profile, warnings = profile_for(stream.description), set()
    for start in range(0, 3000, 25):
        profile.convert(rows[start:][:25], stream.stamps[start:][:25])
        warnings |= {"implausible scale" in warning for warning in profile.warnings()}
    assert sum(warnings) == len(warnings) == n_warnings


INSIGHT = ("AF3", "T7", "Pz", "T8", "AF4")


@pytest.mark.parametrize(
    "others",
    [
        "TIME_STAMP_s OR_TIME_STAMP_ms COUNTER INTERPOLATED RAW_CQ BATTERY_PERCENT MarkerType "
        "CQ_AF3 CQ_CMS CQ_Overall EQ_SampleRateQua GYROX SYNC",
        "TimestampS OrTimestampMs RawCq CQ.AF3 EQ.OVERALL MOT.Q0 MOT.AccX MOT.MagZ MOT.CounterMems",
        "ED_COUNTER ED_RAW_CQ IED_GYROX ES_TIMESTAMP FUNC_ID FUNC_VALUE SYNC_SIGNAL",
    ],
)
def test_only_the_electrodes_of_an_emotiv_headset_are_eeg(others):
    stream = eeg(labels=(*INSIGHT, *others.split()), seconds=1)
    info = profile_for(stream.description).info
    assert (info.channels_of("eeg"), info.channels_of("misc")) == (INSIGHT, tuple(others.split()))


@pytest.mark.parametrize(
    "stream_type", ["Motion", "Contact-Quality", "EEG-Quality", "Band-Power", "Performance-Metrics"]
)
def test_emotivs_other_streams_are_no_eeg(stream_type):
    assert channel_kinds([Channel("AF3"), Channel("Q0")], stream_type, True) == ["misc"] * 2


def test_an_emotiv_table_keeps_its_names_and_gives_its_markers(tmp_path):
    electrodes = tuple(f"EEG.{site}" for site in INSIGHT)
    steady = ["EEG.Interpolated", "EEG.RawCq", "EEG.Battery", "CQ.AF3", "EEG.MarkerHardware"]
    rare = ["POW.AF3.Theta", "MOT.Q0", "PM.Stress.Scaled", "MC.Action", "FE.BlinkWink"]
    marks = ["MarkerIndex", "MarkerType", "MarkerValueInt"]
    lines = [
        "title:run, start timestamp:1623658701.5, headset type:INSIGHT, sampling rate:128,",
        ",".join(["Timestamp", "EEG.Counter", *electrodes, *steady, *rare, *marks]),
    ]
    values = (4200 + np.random.default_rng(0).normal(0, 20, (640, 5))).round(3)
    for row, samples in enumerate(values):
        cells = [f"{1623658701.5 + row / 128:.6f}", row % 128, *samples, 0, 500, 4, 4]
        cells += [int(row == 500), *["" if row % 16 else row / 7] * len(rare)]
        cells += [row // 100, 1, 22] if row in (256, 384) else [""] * 3
        lines.append(",".join(map(str, cells)))
    (path := tmp_path / "run.csv").write_text("\n".join(lines))
    recording = read_recording(path)
    info = recording.main.info
    assert (info.rate, info.channels_of("eeg")) == (128, electrodes)
    # A stored model finds its channels by these names, whatever their kind.
    stored = recording.main.read()[:, info.find([*electrodes, "EEG.RawCq"])]
    np.testing.assert_array_equal(stored, np.c_[values, np.full(640, 500)])
    assert [marker.time for marker in recording.markers] == pytest.approx([2, 3, 500 / 128])
    assert texts(recording.markers) == ["22", "22", "1"]
