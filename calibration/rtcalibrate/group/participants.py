"""Who is in a group: from a table, a plain list, or a BIDS folder."""

import glob
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.tables import CODE_FENCE, column_key, is_missing, read_table
from rtdecode._utils.text import read_text
from rtdecode.io.formats import recording_ending

_NAME_COLUMNS = ("participant", "participant_id", "subject")
_RECORDING_COLUMNS = ("recording", "recordings", "file", "path")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


@dataclass(frozen=True)
class Participant:
    """One member of a group.

    Attributes
    ----------
    name : str
        Safe as the name of a file or folder.
    recordings : tuple of Path
        Their runs, in order. The files need not exist.
    files : mapping of str to tuple of Path
        The other columns of the group's table, such as `events` or `gaze`.
    """

    name: str
    recordings: tuple[Path, ...]
    files: Mapping[str, tuple[Path, ...]] = field(default_factory=dict)


def find_participants(source: Path, task: str | None = None) -> list[Participant]:
    """List the members of a group.

    Parameters
    ----------
    source : Path
        A BIDS folder, a table with `participant` and `recording` columns, or a plain list with one
        participant per line: a recording, a folder of them or a pattern. Paths are relative to the
        list's folder.
    task : str | None
        The task to take from a BIDS folder that holds several.

    Returns
    -------
    participants : list of Participant
        Missing files stay listed, so that only their participant fails.
    """
    if not source.exists():
        raise UserError(f"{source} does not exist. Give --participants a list or a BIDS folder.")
    source = source.absolute()  # Workers may have another working directory.
    if task and not source.is_dir():
        raise UserError("--task picks recordings from a BIDS folder. Leave it out with a list.")
    participants = _from_bids(source, task) if source.is_dir() else _from_list(source)
    if not participants:
        raise UserError(f"{source.name} lists nobody. Add a line for each participant.")
    keys = {p.name: _plain(p.name).casefold() for p in participants}
    totals = Counter(keys[participant.name] for participant in participants)
    if duplicates := sorted(name for name, key in keys.items() if totals[key] > 1):
        raise UserError(
            f"{source.name} gives several participants the name {listing(duplicates)}. In a table "
            "with the columns participant and recording, give each one name, spelt one way."
        )
    return participants


def _from_bids(root: Path, task: str | None) -> list[Participant]:
    files = {
        folder.name: [
            path
            for path in natural_sort(
                [*folder.glob("eeg/*_eeg.*"), *folder.glob("ses-*/eeg/*_eeg.*")]
            )
            if _is_recording(path)
        ]
        for folder in natural_sort(root.glob("sub-*"))
        if folder.is_dir()
    }
    tasks = sorted({_task(path) for paths in files.values() for path in paths})
    if not tasks:
        raise UserError(
            f"{root} holds no sub-*/eeg/*_eeg recordings, so it is not a BIDS folder. "
            "Give the data set's top folder, or a table of participants and recordings."
        )
    if (task and task not in tasks) or (not task and len(tasks) > 1):
        raise UserError(f"{root.name} holds the tasks {listing(tasks)}. Choose one with --task.")
    return [
        Participant(
            safe_name(name), tuple(path for path in paths if _task(path) == (task or tasks[0]))
        )
        for name, paths in files.items()
    ]


def _from_list(source: Path) -> list[Participant]:
    lines = [line.strip() for line in read_text(source).splitlines()]
    lines = [line for line in lines if line and not line.startswith(("#", CODE_FENCE))]
    words = {column_key(w.strip('"')) for line in lines[:8] for w in re.split("[,;|\t]", line)}
    if words & {*map(column_key, (*_NAME_COLUMNS, *_RECORDING_COLUMNS))}:
        return _from_table(source)
    return [
        Participant(_name_of(Path(line)), _expand(source.parent, line))
        for line in (line.strip('"') for line in lines)
    ]


def _from_table(source: Path) -> list[Participant]:
    table = read_table(source)
    name_column, file_column = table.find(*_NAME_COLUMNS), table.find(*_RECORDING_COLUMNS)
    if name_column is None or file_column is None:
        raise UserError(
            f"{source.name} needs the columns participant and recording, and has "
            f"{listing(table.header)}. For a BIDS data set, give its folder."
        )
    rows_of: dict[str, list[list[str]]] = {}
    for line, cells in table.rows():
        if not cells[name_column]:
            raise UserError(f"{source.name}, line {line}, names no participant. Fill it in.")
        rows_of.setdefault(_plain(cells[name_column]), []).append(cells)

    def paths(rows: list[list[str]], column: int) -> tuple[Path, ...]:
        given = dict.fromkeys(cells[column] for cells in rows if not is_missing(cells[column]))
        if column != file_column:
            return tuple(_path(source.parent, text) for text in given)
        return tuple(path for text in given for path in _expand(source.parent, text))

    others = {
        column_key(name): column
        for column, name in enumerate(table.header)
        if column not in (name_column, file_column)
    }
    return [
        Participant(
            safe_name(min(cells[name_column] for cells in rows)),  # the plainest spelling
            paths(rows, file_column),
            {key: paths(rows, column) for key, column in others.items()},
        )
        for rows in rows_of.values()
    ]


def _plain(name: str) -> str:
    """macOS spells an accent as two characters, and East Asian keyboards type wide letters."""
    return unicodedata.normalize("NFC", name).translate(_FULL_WIDTH)


def _path(folder: Path, text: str) -> Path:
    return folder / Path(text.replace("\\", "/"))


def _expand(folder: Path, text: str) -> tuple[Path, ...]:
    path = _path(folder, text)
    try:
        if path.is_dir():
            return tuple(filter(_is_recording, natural_sort(path.iterdir())))
        if path.exists():
            return (path,)
    except OSError:  # Reading it will say why, and fail only this participant.
        return (path,)
    pattern = str(_path(Path(glob.escape(str(folder))), text))
    return tuple(natural_sort(map(Path, glob.glob(pattern)))) or (path,)  # noqa: PTH207


def _name_of(path: Path) -> str:
    plain = [part for part in path.parts if "*" not in part and "?" not in part]
    name = plain[-1] if plain else re.split(r"[*?]", path.name)[0]
    return safe_name(name.removesuffix(recording_ending(name)))


def _is_recording(path: Path) -> bool:
    return bool(recording_ending(path.name)) and not path.name.startswith(".")


def natural_sort(paths: Iterable[Path]) -> list[Path]:
    """Sorted so that run-2 comes before run-10."""

    def key(path: Path) -> Sequence[object]:
        parts = re.split(r"([0-9]+)", str(path))
        return [int(part) if index % 2 else part for index, part in enumerate(parts)]

    return sorted(paths, key=lambda path: list(key(path)))


def _task(path: Path) -> str:
    match = re.search(r"_task-([^_]+)", path.name)
    return match[1] if match else ""


def safe_name(name: str) -> str:
    """A participant's name as a folder can have it. macOS spells an accent as two characters."""
    name = unicodedata.normalize("NFC", name)
    return re.sub(r"[^\w.+-]+", "_", name).strip("._")[:100] or "participant"
