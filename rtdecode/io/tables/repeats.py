"""Rows that a table holds more than once, which would pass for a higher rate."""

import numpy as np

from rtdecode.devices.kinds import kind_by_label
from rtdecode.io.tables.dialects import Dialect
from rtdecode.io.tables.parsing import Columns, Runs
from rtdecode.io.tables.store import SampleStore

_VALUES_AT_ONCE = 2**20
_MOST_COPIES = 8  # of every row. More are a signal that rests.
_FEWEST_ROWS = 8  # different ones, for their repeats to be a pattern
_CHANCE = 0.01


def drop_repeated_rows(columns: Columns, dialect: Dialect) -> None:
    """Leave out the rows that repeat the time and the samples of the one before, with a note.

    Coarse times and a coarse signal repeat by themselves, so the copies must be beyond chance.
    Without times, a copy may be a sample that was held, and is only reported.
    """
    is_same_time = np.diff(columns.times) == 0
    if dialect.time is not None and not is_same_time.any():
        return
    is_same = _repeats_samples(columns, dialect)
    if dialect.time is None:
        if (n_copies := _copies_of_each(is_same)) > 1:
            columns.notes.append(
                f"Every row occurs {n_copies} times in succession, and each counts as a sample. "
                "Check that the rate is that of the rows, or delete the copies."
            )
        return
    is_copy = is_same & is_same_time
    by_chance = (np.sum(is_same & ~is_same_time) + 1) / (np.sum(~is_same_time) + 2)
    is_beyond_chance = by_chance < 0.5 and by_chance ** is_copy.sum() < _CHANCE
    if is_beyond_chance and (is_copy == is_same_time).all():
        is_kept = np.r_[True, ~is_copy]
    elif (n_copies := _copies_of_each(is_copy)) > 1:
        rows = np.arange(len(columns.times))
        originals = np.maximum.accumulate(np.where(np.r_[True, ~is_copy], rows, 0))
        is_kept = (rows - originals) % n_copies == 0
    else:
        return
    columns.notes.append(
        "Rows that repeat the time and the samples of the row before were left out: "
        f"{np.sum(~is_kept):,} of {len(is_kept):,}, first at sample {is_kept.argmin() + 1:,}."
    )
    _keep(columns, is_kept)


def _repeats_samples(columns: Columns, dialect: Dialect) -> np.ndarray:
    """Return whether each row after the first equals the one before. Row numbers do not count."""
    names = [dialect.table.header[index] for index in columns.channels]
    compared = [at for at, name in enumerate(names) if kind_by_label(name) != "misc"]
    parts, length = [], _VALUES_AT_ONCE // len(names)
    for start in range(0, len(columns.samples), length):
        rows = columns.samples[start : start + length + 1]
        bits = (rows[:, compared] if compared else rows).view(np.int64)  # So that NaN equals NaN.
        parts.append((bits[1:] == bits[:-1]).all(axis=1))
    return np.concatenate(parts)


def _copies_of_each(is_copy: np.ndarray) -> int:
    """Return how often every row occurs. The first and the last may have been cut short."""
    lengths = np.diff(np.flatnonzero(~is_copy))
    n_copies = int(np.gcd.reduce(lengths)) if len(lengths) >= _FEWEST_ROWS else 1
    return n_copies if n_copies <= _MOST_COPIES else 1


def _keep(columns: Columns, is_kept: np.ndarray) -> None:
    samples, length = SampleStore(len(columns.channels)), _VALUES_AT_ONCE // len(columns.channels)
    for start in range(0, len(is_kept), length):
        rows = slice(start, start + length)
        samples.append(columns.samples[rows][is_kept[rows]])
    columns.samples, columns.times = samples, columns.times[is_kept]
    if columns.counter is not None:
        columns.counter = columns.counter[is_kept]
    new_rows = np.cumsum(is_kept) - 1
    columns.runs = {index: _moved(runs, new_rows) for index, runs in columns.runs.items()}


def _moved(runs: Runs, new_rows: np.ndarray) -> Runs:
    """Each value keeps a row of its own, since a marker may stand on only one of the copies."""
    moved: Runs = []
    last = len(new_rows) - 1
    for row, cell in runs:
        earliest = moved[-1][0] + 1 if moved else 0
        moved.append((int(min(max(new_rows[min(row, last)], earliest), new_rows[last])), cell))
    return moved
