from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage

from rtcalibrate.analyses.regression.trial_tables import read_trials, table_paths
from rtcalibrate.group.participants import Participant
from rtcalibrate.preprocessing.offline_epochs import EpochSettings, cut_epochs
from rtdecode._utils.errors import UserError
from tests.support.trials import CAP, likeness, numbers, planted, rows_of, saved

TRIALS = 180
QUICK = ("--start", -0.1, "--stop", 0.5, "--permutations", 99)
MAPS = np.array([[3, 2, 1, 0, 0, -1, -2, -3], [1, -1, -2, 2, 2, -2, -1, 1]])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """One source shows a spot of the mask at 170 ms, and another the answer at 350 ms."""
    folder, rng = tmp_path_factory.mktemp("regression"), np.random.default_rng(0)
    masks = ndimage.gaussian_filter(rng.normal(size=(TRIALS, 24, 32)), (0, 1.5, 1.5))
    spot = masks[:, 6:8, 20:22].mean(axis=(1, 2))
    spot /= spot.std()
    answers = rng.integers(3, size=TRIALS)
    effects = [(MAPS[0], 0.17, 5 * spot), (MAPS[1], 0.35, 3 * answers + rng.normal(0, 2, TRIALS))]
    recording = planted(np.where(answers == 2, "high", "low"), effects)
    recording.main.reader(500, 540)[20, 0] = 1000  # The fifth trial is rejected.
    names = np.array(["fear", "happy", "sad"])[answers]
    names[10] = "n/a"
    lines = [f"{n},{names[n]},{spot[n]:.4f},{rng.normal():.4f}" for n in range(TRIALS)]
    (folder / "trials.csv").write_text("\n".join(["trial,Response,spot,noise", *lines]))
    np.save(folder / "masks.npy", masks)
    run = saved(recording, folder / "run.xdf")
    return SimpleNamespace(run=run, trials=folder / "trials.csv", masks=folder / "masks.npy")


def peak_of(folder, **wanted):
    return max(rows_of(folder / "r2.csv", **wanted), key=lambda row: float(row["r2"]))


def pattern_at(folder, time, target):
    return numbers(rows_of(folder / "electrodes.csv", time=time, target=target), "pattern")


def test_the_class_is_the_response_without_a_table(cli, study, tmp_path):
    assert cli("analyze", "behaviour", study.run, "-o", tmp_path, *QUICK).status == 0
    peak = peak_of(tmp_path, source="all")
    assert float(peak["time"]) == pytest.approx(0.35, abs=0.021) and peak["significant"] == "1"
    assert peak_of(tmp_path, source="source 1")["significant"] == "0"
    assert peak_of(tmp_path, source="source 2")["significant"] == "1"
    # `low` trials have a mean height of 1.5, and `high` ones 6.
    assert pattern_at(tmp_path, "0.35", "low against high") == pytest.approx(-4.5 * MAPS[1], abs=2)


def test_a_table_gives_a_regularised_multinomial_response(cli, study, tmp_path):
    options = ("--trials", study.trials, "--penalty", "auto", "--space", "channels")
    result = cli("analyze", "behaviour", study.run, "-o", tmp_path, *QUICK, *options)
    assert result.status == 0 and result.out.startswith("Response: R² peaks")
    assert float(peak_of(tmp_path, source="all")["time"]) == pytest.approx(0.35, abs=0.021)
    assert pattern_at(tmp_path, "0.35", "sad against the mean") @ MAPS[1] > 0
    assert pattern_at(tmp_path, "0.35", "fear against the mean") @ MAPS[1] < 0


def test_only_the_encoded_feature_is_found(cli, study, tmp_path):
    options = ("--trials", study.trials, *QUICK)
    assert cli("analyze", "stimulus", study.run, "-o", tmp_path, *options).status == 0
    assert {row["target"] for row in rows_of(tmp_path / "r2.csv")} == {"spot", "noise"}
    peak = peak_of(tmp_path, target="spot")
    assert float(peak["time"]) == pytest.approx(0.17, abs=0.011) and float(peak["r2"]) > 0.9
    assert not rows_of(tmp_path / "r2.csv", target="noise", source="all", significant="1")
    assert pattern_at(tmp_path, "0.17", "spot") == pytest.approx(5 * MAPS[0], rel=0.15, abs=0.5)
    weights = numbers(rows_of(tmp_path / "electrodes.csv", time="0.17", target="spot"), "weight")
    assert weights @ (5 * MAPS[0]) == pytest.approx(1, rel=0.15)


def test_masks_show_the_pixels_that_are_encoded(cli, study, tmp_path):
    options = ("--masks", study.masks, "--grid", 16, *QUICK)
    assert cli("analyze", "stimulus", study.run, "-o", tmp_path, *options).status == 0
    r2 = np.load(tmp_path / "pixel_r2.npy")
    assert r2.shape == (61, 1, 12, 16)
    time, *place = np.unravel_index(r2.argmax(), r2.shape)
    assert abs(time - 27) <= 1 and place == [0, 3, 10]
    passing = [row for row in rows_of(tmp_path / "pixels.csv") if float(row["p_corrected"]) <= 0.05]
    assert np.abs(numbers(passing, "row") - 3).max() <= 2
    assert np.abs(numbers(passing, "column") - 10).max() <= 2
    assert likeness(pattern_at(tmp_path, "0.17", "best pixel"), MAPS[0]) > 0.99


def test_rows_are_matched_by_onset_or_else_counted(tmp_path):
    epochs = cut_epochs([planted("aaaa")], {"a": ("a",)}, CAP[:8], EpochSettings())
    table = tmp_path / "events.tsv"
    table.write_text("onset\tkey\n4.01\tYES\n1.0\tyes\n1.5\tother\n3\tn/a\n2\t1.0\n")
    assert read_trials([table], epochs).texts("key") == ["yes", "1", None, "yes"]
    table.write_text("trial;key\n1;0,5\n2;1\n3;2\n4;4\n", encoding="utf-16")
    assert read_trials([table], epochs).numbers("key").tolist() == [0.5, 1, 2, 4]
    table.write_text("trial,key\n1,1\n2,1\n")
    with pytest.raises(UserError, match="2 rows, but there are 4 markers"):
        read_trials([table], epochs)


def test_long_codes_stay_apart(tmp_path):
    epochs = cut_epochs([planted("aaaa")], {"a": ("a",)}, CAP[:8], EpochSettings())
    codes = ["1000001", "1000002", "0.1", "1000001"]
    (table := tmp_path / "trials.csv").write_text("key\n" + "\n".join(codes) + "\n")
    assert read_trials([table], epochs).texts("key") == codes


@pytest.mark.parametrize(
    ("recording", "table"),
    [
        ("sub-1_task-a_eeg.vhdr", "sub-1_task-a_events.tsv"),
        ("sub-1_task-a_ieeg.edf", "sub-1_task-a_events.tsv"),
        ("sub-1_task-a_eeg.edf", "task-a_events.tsv"),
        ("run_raw.fif.gz", "run_events.tsv"),
    ],
)
def test_a_column_is_read_from_the_table_that_gives_the_markers(tmp_path, recording, table):
    (tmp_path / table).touch()
    participant = Participant("ann", (tmp_path / recording,))
    assert table_paths(participant, "--response") == (tmp_path / table,)


def test_mistakes_are_named(cli, study, tmp_path):
    np.save(tmp_path / "short.npy", np.zeros((3, 4, 4)))
    np.save(tmp_path / "still.npy", np.ones((TRIALS, 4, 4)))
    np.save(tmp_path / "objects.npy", np.array([{}] * TRIALS))
    for kind, *options, message in (
        ("behaviour", "--trials", study.trials, "--response", "rt", "Give --response one of"),
        ("behaviour", "--trials", study.trials, "--response", "spot", "continuous"),
        ("behaviour", "--response", "key", "--trials"),
        ("behaviour", "--class", "high", "1 different value"),
        ("behaviour", "--penalty", "-1", "--penalty"),
        ("behaviour", "--alpha", 0.001, "give 999 to"),
        ("stimulus", "--masks", tmp_path / "short.npy", "3 masks"),
        ("stimulus", "--masks", tmp_path / "still.npy", "no change"),
        ("stimulus", "--masks", tmp_path / "objects.npy", "numpy.save"),
    ):
        result = cli("analyze", kind, study.run, "-o", tmp_path / "out", *QUICK, *options)
        assert result.status == 2 and message in result.err


def test_an_input_is_never_overwritten(cli, study, tmp_path):
    table = tmp_path / "r2.csv"
    table.write_text(study.trials.read_text())
    result = cli("analyze", "stimulus", study.run, "-o", tmp_path, "--trials", table, *QUICK)
    assert result.status == 2 and table.read_text() == study.trials.read_text()
