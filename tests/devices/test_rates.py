import numpy as np
import pytest

from rtdecode.devices import profile_for
from rtdecode.devices.rates import check_rate
from tests.support.xdf_streams import START, eeg, events, read_streams


def arrivals(true_rate, declared, chunk=1, jitter=0.0, loss=0.0, seconds=40, seed=0):
    """Stamp each chunk on arrival, and its samples backwards at the declared rate, as LSL does."""
    rng = np.random.default_rng(seed)
    last = np.arange(chunk, seconds * true_rate, chunk) / true_rate
    last = (last + rng.uniform(0, jitter, len(last)))[rng.random(len(last)) >= loss]
    return np.add.outer(last, np.arange(1 - chunk, 1) / declared).ravel()


def live_warnings(stream):
    profile = profile_for(stream.description)
    for rows in np.array_split(np.arange(len(stream.stamps)), 100):
        profile.convert(stream.rows[rows], stream.stamps[rows])
    return profile.warnings()


@pytest.mark.parametrize(("chunk", "jitter"), [(1, 0), (10, 0), (12, 0.01)])
@pytest.mark.parametrize("true_rate", [125, 200, 256, 500])
def test_the_true_rate_is_used_in_a_file_and_stated_live(tmp_path, true_rate, chunk, jitter):
    stream = eeg(rate=250, stamps=arrivals(true_rate, 250, chunk, jitter))
    recording = read_streams(tmp_path, stream)
    assert recording.main.info.rate == true_rate
    for (message,) in (recording.notes, live_warnings(stream)):
        assert f"--device rate={true_rate}." in message
    chosen = read_streams(tmp_path, stream, device="rate=250")
    assert (chosen.main.info.rate, chosen.notes) == (250, ())


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "link",
    [
        {"chunk": 1},
        {"chunk": 5, "loss": 0.02},
        {"chunk": 5, "loss": 0.04, "jitter": 0.02},
        {"chunk": 200, "jitter": 0.3},
    ],
)
def test_crystals_jitter_and_lost_packets_are_no_wrong_rate(link, seed):
    stamps = arrivals(250.3, 250, **link, seed=seed)
    stamps[len(stamps) // 2 :] += 60 * (seed % 2)  # a pause
    assert check_rate("Amp", 250, stamps) is None
    assert live_warnings(eeg(stamps=stamps)) == []


def test_deferred_checks_wait_and_then_find_the_same():
    stream = eeg(rate=250, stamps=arrivals(200, 250))
    profile, n_found_later = profile_for(stream.description), 0
    profile.defers_checks = True
    for rows in np.array_split(np.arange(len(stream.stamps)), 100):
        before = profile.warnings()
        profile.convert(stream.rows[rows], stream.stamps[rows])
        assert profile.warnings() == before
        profile.check_last_chunk()
        n_found_later += profile.warnings() != before
    assert n_found_later and profile.warnings() == live_warnings(stream)


def test_heavy_loss_is_reported_but_not_taken_for_the_rate():
    mismatch = check_rate("Amp", 250, arrivals(250, 250, chunk=5, loss=0.2))
    assert mismatch.rate is None and "Unless samples are being lost" in mismatch.message


def test_eeg_that_declares_no_rate_gets_that_of_its_timestamps(tmp_path):
    stream = eeg(rate=0, stamps=arrivals(256, 256, jitter=0.002))
    assert read_streams(tmp_path, stream).main.info.rate == 256


def test_timestamps_in_milliseconds(tmp_path):
    stream = eeg(stamps=4.0 * np.arange(3000))
    for (message,) in (read_streams(tmp_path, stream).notes, live_warnings(stream)):
        assert "--device time=ms" in message
    mended = read_streams(tmp_path, stream, device="time=ms")
    assert (mended.main.end, mended.notes) == (pytest.approx(11.996), ())


@pytest.mark.parametrize("shift", [15, 200, -100, 1.7e9])
def test_a_stream_of_markers_outside_the_signal_is_named(tmp_path, shift):
    inside, outside = events([1] * 9), events([2] * 4, shift + np.arange(4), name="Cues")
    (note,) = read_streams(tmp_path, eeg(), inside, outside).notes
    assert "4 of the 4 markers of 'Cues' lie outside Amp" in note


def test_a_few_markers_before_the_signal_are_ordinary(tmp_path):
    streams = events([1] * 6, np.arange(-4, 8, 2)), events([9], [-5], name="Start")
    assert read_streams(tmp_path, eeg(), *streams).notes == ()


def test_a_table_of_events_on_the_streams_own_clock(tmp_path):
    table = tmp_path / "log.csv"
    table.write_text(f"timestamp,event\n{START + 2},left\n{START + 5.5},right\n")
    recording = read_streams(tmp_path, eeg(), events=table)
    assert [marker.time for marker in recording.markers] == [2, 5.5]
    assert "own clock" in recording.notes[0]


def test_a_program_that_paces_itself_by_sleeping(tmp_path):
    random = np.random.default_rng(0)
    overshoot = np.repeat(random.uniform(0.0006, 0.0009, 12), 500) + random.normal(0, 2e-4, 6000)
    stream = eeg(rate=100, stamps=np.cumsum(0.01 + overshoot))
    assert read_streams(tmp_path, stream).main.info.rate == 93
    assert "That rate is used" in live_warnings(stream)[0]


@pytest.mark.parametrize("seed", range(20))
def test_lost_packets_never_change_the_rate_of_a_live_stream(seed):
    random = np.random.default_rng(seed)
    is_kept = random.random(1700) > random.uniform(0.01, 0.08)
    arrived = (5 * np.arange(1700) / 256 + random.exponential(0.002, 1700))[is_kept]
    stream = eeg(rate=256, stamps=(arrived[:, None] + np.arange(-4, 1) / 256).ravel())
    profile = profile_for(stream.description)
    for start in range(0, len(stream.stamps), 100):
        profile.convert(stream.rows[start:][:100], stream.stamps[start:][:100])
        assert profile.true_rate() == 256
