"""Users' tables with one row per trial, matched to the markers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtcalibrate.group.participants import Participant
from rtcalibrate.preprocessing.offline_epochs import OfflineEpochs
from rtdecode._utils.errors import UserError
from rtdecode._utils.tables import Table, column_key, is_missing, parse_number, read_table
from rtdecode.io.bids import find_sidecar

_ONSET_TOLERANCE = 0.05  # s
_BOOKKEEPING = ("onset", "duration", "sample", "trial", "index", "run", "block", "participant")
_MAX_LEVELS = 32


@dataclass(frozen=True, eq=False)
class TrialTable:
    """For each kept trial, its table, line and cells; None if no row belongs to it."""

    tables: Sequence[Table]
    rows: Sequence[tuple[Table, int, list[str]] | None]

    def name_of(self, column: str) -> str:
        return self.tables[0].header[self.tables[0].require(column)]

    def texts(self, column: str) -> list[str | None]:
        """One spelling for each value: `Yes` and `yes` are the same, and so are `1` and `1.0`."""
        columns = {id(table): table.require(column) for table in self.tables}
        spellings: dict[object, str] = {}
        texts: list[str | None] = []
        for row in self.rows:
            cell = row[2][columns[id(row[0])]] if row else ""
            if row is None or is_missing(cell):
                texts.append(None)
            else:
                number = _number(cell, row[0])
                key = cell.casefold() if number is None else number
                texts.append(
                    spellings.setdefault(key, cell if number is None else f"{number:.15g}")
                )
        return texts

    def numbers(self, column: str) -> np.ndarray:
        columns = {id(table): table.require(column) for table in self.tables}
        values = np.full(len(self.rows), np.nan)
        for trial, row in enumerate(self.rows):
            if row:
                table, line, cells = row
                values[trial] = table.number(cells[columns[id(table)]], line, columns[id(table)])
        return np.where(np.isfinite(values), values, np.nan)

    def is_numeric(self, column: str) -> bool:
        """Whether most filled cells are numbers. The rest are then typing errors, not levels."""
        filled = [text for text in self.texts(column) if text is not None]
        return 2 * sum(_number(text, self.tables[0]) is not None for text in filled) > len(filled)

    def features(self, columns: Sequence[str]) -> dict[str, np.ndarray]:
        """The columns as numbers; one of text gives an indicator for each of its values.

        Without `columns`, all numeric ones that do not merely count or time the trials.
        """
        header = self.tables[0].header
        columns = columns or [
            name
            for name in header
            if column_key(name) not in _BOOKKEEPING and self.is_numeric(name)
        ]
        features = {}
        for column in map(self.name_of, columns):
            if self.is_numeric(column):
                features[column] = self.numbers(column)
            else:
                features |= indicators(self.texts(column), column)
        return features


def indicators(texts: Sequence[str | None], name: str) -> dict[str, np.ndarray]:
    """A 0/1 feature for each value; of two values, only the second is needed."""
    levels = distinct_values(texts, name)
    return {
        f"{name}={level}": np.array([np.nan if text is None else text == level for text in texts])
        for level in levels[len(levels) == 2 :]
    }


def distinct_values(texts: Sequence[str | None], name: str) -> list[str]:
    levels = sorted({text for text in texts if text is not None}, key=str.casefold)
    if not 2 <= len(levels) <= _MAX_LEVELS:
        raise UserError(
            f"'{name}' takes {len(levels)} different value{'s' * (len(levels) != 1)} in the kept "
            f"trials, and needs 2 to {_MAX_LEVELS}. Choose other classes or another column; "
            "a continuous measure goes to `rtdecode analyze stimulus`."
        )
    return levels


def table_paths(participant: Participant, needed_for: str | None) -> tuple[Path, ...]:
    """The participant's trial tables; if there are none but a flag needs them, BIDS events."""
    if (given := participant.files.get("trials", ())) or not needed_for:
        return given
    sidecars = tuple(filter(None, (find_sidecar(p, "events") for p in participant.recordings)))
    if len(sidecars) < len(participant.recordings):
        raise UserError(f"{needed_for} names a column of a trial table. Give one with --trials.")
    return sidecars


def read_trials(paths: Sequence[Path], epochs: OfflineEpochs) -> TrialTable:
    """Match rows to markers: by `onset` in a table of one recording, or else in order."""
    tables = [read_table(path) for path in paths]
    rows: list[tuple[Table, int, list[str]] | None] = []
    for table, events in zip(tables, events_of_files(paths, epochs, "--trials"), strict=True):
        listed = list(table.rows())
        matches = None
        if table.find("onset") is not None and listed and len(set(epochs.event_runs[events])) == 1:
            matches = _nearest(np.array(table.numbers("onset")), epochs.event_onsets[events])
        if matches is None:
            check_count(table.path, len(listed), "rows", len(events))
            matches = np.arange(len(events))
        rows += [(table, *listed[match]) if match >= 0 else None for match in matches]
    return TrialTable(tables, [rows[event] for event in epochs.kept])


def events_of_files(paths: Sequence[Path], epochs: OfflineEpochs, flag: str) -> list[np.ndarray]:
    """The indices of each file's events. One file covers all; several cover one recording each."""
    if len(paths) == 1:
        return [np.arange(len(epochs.event_runs))]
    if len(paths) != epochs.n_runs:
        raise UserError(
            f"{flag} is given {len(paths)} times for {epochs.n_runs} recordings. Give one file "
            "for all, or one for each in the same order."
        )
    return [np.flatnonzero(epochs.event_runs == run) for run in range(len(paths))]


def check_count(path: Path, n_given: int, what: str, n_markers: int) -> None:
    if n_given != n_markers:
        raise UserError(
            f"{path.name} has {n_given} {what}, but there are {n_markers} markers of the chosen "
            "classes. Give one for each marker, in order, or choose the markers with --class."
        )


def _nearest(listed: np.ndarray, onsets: np.ndarray) -> np.ndarray | None:
    """The row at each onset, or -1. None if the table evidently runs on another clock."""
    order = np.argsort(listed, kind="stable")[: np.isfinite(listed).sum()]
    edges = np.concatenate([[-np.inf], listed[order], [np.inf]])
    after = np.searchsorted(edges, onsets)
    closest = edges[after - (onsets - edges[after - 1] < edges[after] - onsets)]
    near = np.abs(closest - onsets) <= _ONSET_TOLERANCE
    if near.sum() < 0.9 * min(len(order), len(onsets)) or not near.any():
        return None
    matches = np.full(len(onsets), -1)
    matches[near] = order[np.searchsorted(listed[order], closest[near])]
    return matches


def _number(cell: str, table: Table) -> float | None:
    try:
        number = parse_number(cell, table.decimal_comma)
    except ValueError:
        return None
    return number if math.isfinite(number) else None
