import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path

import pytest

from rtdecode import SignalInfo, save_model
from rtdecode.cli.support.checkup.latency import check_latency
from rtdecode.cli.support.checkup.rig import check_model, check_streams
from rtdecode.data import Recording, Signal
from rtdecode.streams.player.player import Player
from rtdecode.streams.selection import StreamChoice
from tests.support.engine import trial_model
from tests.support.live import CHANNELS, RATE, SignalOutlet, noise, small_model, unique


@contextmanager
def amplifier(samples, channels=CHANNELS):
    name = unique("eeg")
    recording = Recording((Signal.from_array(SignalInfo(name, RATE, channels), samples),))
    with Player(recording, name, loop=True, wait=0) as replay:
        replay.start()
        yield name


def test_a_good_rig_passes_every_check(cli, tmp_path):
    save_model(small_model(), tmp_path / "me.rtm")
    with amplifier(noise(10)) as name:
        result = cli("doctor", tmp_path / "me.rtm", "--stream", name, "--seconds", 1)
    assert result.status == 0, result.out
    assert re.search(r"median \d+\.\d+ ms, p99", result.out)
    assert f"'{name}' fits" in result.out
    assert "100% of the steps were valid" in result.out


def test_latency_is_measured_for_a_trial_locked_model(tmp_path):
    save_model(trial_model(), tmp_path / "erp.rtm")
    assert "median" in next(check_latency(tmp_path / "erp.rtm", 1)).text


@pytest.mark.parametrize("name", ["speller", "gaze"])
def test_latency_is_measured_where_a_plain_marker_opens_no_trial(name):
    grade, text = next(check_latency(Path(__file__).parents[2] / "models" / f"{name}.rtm", 2))
    assert grade == "ok" and "median" in text, text
    assert ("without gaze" in text) == (name == "gaze")


@pytest.mark.parametrize(
    ("scale", "channels", "words"),
    [(1, (*CHANNELS[:-1], "O1"), "Oz"), (100, CHANNELS, "of the steps were valid")],
)
def test_a_missing_channel_or_a_wrong_scale_fails(scale, channels, words):
    with amplifier(scale * noise(10), channels) as name:
        findings = list(check_model(small_model(), StreamChoice([name]), 1))
    assert any(grade == "FAIL" and words in text for grade, text in findings), findings


def test_a_library_that_does_not_load_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    result = cli("doctor")
    assert result.status == 1
    assert "pip install --force-reinstall scikit-learn" in result.out


def test_what_a_header_leaves_open_is_noted(cli):
    outlet = SignalOutlet(channels=("EXG1", "EXG2"))
    device = (f"{outlet.name}:kind.C3=emg",)
    notes = [text for grade, text in check_streams(StreamChoice(device=device)) if grade == "note"]
    listed = cli("streams", "--device", *device)
    for said in (" ".join(notes), listed.out + listed.err):
        assert f"EXG1, EXG2 of {outlet.name} were taken for EEG" in said
        assert "kind.C3 fits no channel" in said


def test_unix_timestamps_are_noted():
    outlet = SignalOutlet()
    outlet.start = time.time()
    with ThreadPoolExecutor() as pool:
        findings = pool.submit(list, check_model(small_model(), StreamChoice([outlet.name]), 1))
        while not wait([findings], timeout=1 / 32).done:
            outlet.push_noise(1 / 32)
    assert any("not on LSL's clock" in text for _, text in findings.result()), findings.result()
