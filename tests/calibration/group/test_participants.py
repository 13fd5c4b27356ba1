import pytest

from rtcalibrate.group.participants import find_participants
from rtcalibrate.group.running import choose_group
from rtdecode._utils.errors import UserError


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def names_and_files(participants):
    return {
        participant.name: [path.name for path in participant.recordings]
        for participant in participants
    }


def test_a_bids_folder_gives_one_task_in_run_order(tmp_path):
    runs = [f"sub-01_task-a_run-{run}_eeg.vhdr" for run in (2, 10)]
    touch(tmp_path / "sub-01/eeg", *runs, "sub-01_task-a_run-2_eeg.eeg", "sub-01_task-a_eeg.json")
    touch(tmp_path / "sub-02/ses-1/eeg", "sub-02_task-a_eeg.edf", "sub-02_task-b_eeg.edf")
    touch(tmp_path, "sub-03/anat/scan.nii", "derivatives/sub-01/eeg/sub-01_task-a_eeg.fif")
    by_name = names_and_files(choose_group([tmp_path], None, "a"))
    assert by_name == {"sub-01": runs, "sub-02": ["sub-02_task-a_eeg.edf"], "sub-03": []}
    with pytest.raises(UserError, match="tasks a, b"):
        find_participants(tmp_path)
    with pytest.raises(UserError, match="not a BIDS folder"):
        find_participants(tmp_path / "sub-03")


def test_a_plain_list_takes_files_folders_and_patterns(tmp_path):
    folder = tmp_path / "study [2]"
    touch(folder, "one.xdf", "two/1.edf", "two/notes.txt", "three/1.bdf", "three/2.bdf")
    (folder / "list.txt").write_text("# pilot\none.xdf\n\ntwo\nthree\\*.bdf\nmissing.xdf\n")
    assert names_and_files(find_participants(folder / "list.txt")) == {
        "one": ["one.xdf"],
        "two": ["1.edf"],
        "three": ["1.bdf", "2.bdf"],
        "missing": ["missing.xdf"],
    }


def test_folders_take_every_format_and_no_companion_file(tmp_path):
    endings = ("xdf", "xdfz", "xdf.gz", "edf", "BDF", "vhdr", "fif", "fif.gz", "set", "gdf", "csv")
    runs = [f"sub-1_run-{number}_eeg.{ending}" for number, ending in enumerate(endings)]
    companions = [f"sub-1_eeg.{ending}" for ending in ("eeg", "vmrk", "fdt", "json", "tsv", "asc")]
    touch(tmp_path / "sub-1/eeg", *runs, *companions)
    assert names_and_files(find_participants(tmp_path)) == {"sub-1": runs}
    (tmp_path / "list.txt").write_text("sub-1/eeg\nbo.fif.gz\n")
    participants = find_participants(tmp_path / "list.txt")
    assert names_and_files(participants) == {"eeg": runs, "bo": ["bo.fif.gz"]}


def test_a_table_gathers_rows_and_keeps_names_inside_the_output_folder(tmp_path):
    text = "Subject;File;Trials\n../a;1.edf;t.csv\nb;2.edf;\n../a;3.edf;t.csv\n"
    (tmp_path / "list.csv").write_text(text, encoding="utf-16")
    first, second = find_participants(tmp_path / "list.csv")
    assert names_and_files([first, second]) == {"a": ["1.edf", "3.edf"], "b": ["2.edf"]}
    assert (first.files["trials"], second.files["trials"]) == ((tmp_path / "t.csv",), ())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nobody\n", "lists nobody"),
        ("a/run.edf\nb/RUN.edf\n", "several participants the name"),
        ("participant_id\tage\nsub-01\t30\n", "needs the columns"),
        ("participant,recording\na,1.edf\nb,2.edf\n,3.edf\n", "line 4"),
    ],
)
def test_a_wrong_list_is_explained(tmp_path, text, message):
    (tmp_path / "list.txt").write_text(text)
    with pytest.raises(UserError, match=message):
        find_participants(tmp_path / "list.txt")


def test_an_accent_is_one_name_however_it_is_encoded(tmp_path):
    path = tmp_path / "list.csv"
    path.write_text("participant,recording\nzo\u00e9,a.xdf\nzoe\u0301,b.xdf\n", encoding="utf-8")
    (participant,) = find_participants(path)
    assert (participant.name, len(participant.recordings)) == ("zo\u00e9", 2)


@pytest.mark.parametrize("body", ["a.xdf\nb.xdf", "participant,recording\na,a.xdf\nb,b.xdf"])
def test_a_code_fence_is_no_participant(tmp_path, body):
    (path := tmp_path / "list.txt").write_text(f"```text\n{body}\n```\n")
    assert names_and_files(find_participants(path)) == {"a": ["a.xdf"], "b": ["b.xdf"]}


def test_full_width_letters_make_no_other_participant_or_column(tmp_path):
    def wide(text):
        return "".join(chr(ord(letter) + 0xFEE0) for letter in text)

    text = f"{wide('subject')},{wide('file')}\n{wide('s1')},a.xdf\ns1,b.xdf\n"
    (path := tmp_path / "list.csv").write_text(text, encoding="utf-8")
    assert names_and_files(find_participants(path)) == {"s1": ["a.xdf", "b.xdf"]}
    path.write_text(f"s1.xdf\n{wide('s1')}.xdf\n", encoding="utf-8")
    with pytest.raises(UserError, match="several participants the name"):
        find_participants(path)
