"""Tables that hold a row more than once."""

import numpy as np
import pytest

from rtdecode.io import read_recording

N_ROWS = 2000
TIMES = np.arange(N_ROWS) / 250
VALUES = np.random.default_rng(0).normal(0, 20, (N_ROWS, 2)).round(2)


def read(tmp_path, header, rows, **options):
    lines = [header, *(",".join(map(str, row)) for row in rows)]
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    return read_recording(path, **options)


@pytest.mark.parametrize(
    ("copies", "decimals"),
    [
        (2, 3),
        (3, 3),
        (2, 2),
        (2, 0),
        (1 + (np.arange(N_ROWS) == 700), 3),
        (np.random.default_rng(1).integers(1, 4, N_ROWS), 3),
    ],
)
def test_repeated_rows_count_once(tmp_path, copies, decimals):
    rows = np.repeat(np.arange(N_ROWS), copies)
    table = [
        (number, TIMES[row].round(decimals), *VALUES[row], "go" * int(row == 500))
        for number, row in enumerate(rows)
    ]
    recording = read(tmp_path, "index,time,C3,C4,marker", table)
    assert recording.main.info.rate == 250
    np.testing.assert_array_equal(recording.main.read()[:, 1:], VALUES)
    assert [(marker.time, marker.text) for marker in recording.markers] == [(2, "go")]
    assert f"left out: {len(rows) - N_ROWS:,} of" in recording.notes[0]


@pytest.mark.parametrize("column", ["marker", "trigger"])
def test_a_marker_on_either_copy_is_kept(tmp_path, column):
    codes = {1000: 3, 2001: 5}
    table = [(TIMES[at // 2], *VALUES[at // 2], codes.get(at, 0)) for at in range(2 * N_ROWS)]
    markers = read(tmp_path, f"time,C3,C4,{column}", table).markers
    assert [(marker.time, marker.text) for marker in markers] == [(2, "3"), (4, "5")]


@pytest.mark.parametrize("values", [(VALUES[:, 0] / 30).round(), np.zeros(N_ROWS)])
@pytest.mark.parametrize("decimals", [0, 2])
def test_a_coarse_signal_under_coarse_times_keeps_every_row(tmp_path, values, decimals):
    signal = read(tmp_path, "time,C3", zip(TIMES.round(decimals), values, strict=True)).main
    assert (signal.info.rate, signal.n_samples) == (250, N_ROWS)


def test_without_times_doubled_rows_are_reported(tmp_path):
    recording = read(tmp_path, "C3,C4", VALUES.repeat(2, axis=0), device="rate=250")
    assert recording.main.n_samples == 2 * N_ROWS
    assert "Every row occurs 2 times" in recording.notes[0]
    assert not read(tmp_path, "C3,C4", VALUES, device="rate=250").notes
