"""The items of one selection, as its prior and its flashes show them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rtdecode._utils.limits import MAX_ITEMS
from rtdecode.inference.speller_filter import LOG_ZERO

# A layout has been shown in full once its items were lit this often: each of them, and on average.
_FEWEST_LIGHTINGS = 2
_MEAN_LIGHTINGS = 3
_MAX_GROUPS = 256  # whose masks are kept


class Candidates(NamedTuple):
    """The items that can be chosen.

    Attributes
    ----------
    items : tuple of str
        Their names.
    columns : ndarray of int, shape (n_items,)
        Their places in the masks of `ItemLayout.light`.
    log_prior : ndarray, shape (n_items,)
        Not normalised.
    group_size : int
        The most items that one flash lights.
    may_stop : bool
        False while there may be items that no flash has lit yet.
    """

    items: tuple[str, ...]
    columns: np.ndarray
    log_prior: np.ndarray
    group_size: int
    may_stop: bool


class ItemLayout:
    """Follow which items there are. Nothing has to be declared.

    The items are those of the prior, if there is one. Else those of `previous` are assumed, until a
    flash lights another, or the flashes have repeated without lighting them all.

    Parameters
    ----------
    previous : sequence of str
        The items of the selection before, or of the calibration.
    group_size : int
        The most that one of its flashes lit.
    prior : mapping of str to float
        Each item's probability, or empty. An item that it lacks gets its lowest above 0.

    Attributes
    ----------
    candidates : Candidates
        As all flashes so far show them. It is replaced when they change.
    unnamed : list of str
        The items that were lit, but that the prior lacks.
    """

    def __init__(
        self, previous: Sequence[str], group_size: int, prior: Mapping[str, float]
    ) -> None:
        self._prior = prior
        self._columns = {item: column for column, item in enumerate(prior or previous)}
        self._n_assumed, self._assumed_size = len(self._columns), group_size
        self._counts = np.zeros(MAX_ITEMS, dtype=np.int64)
        self._masks: dict[tuple[str, ...], np.ndarray] = {}
        self._group_size = self._n_lit = self._n_lightings = 0
        self._is_shown = False
        self.unnamed: list[str] = []
        self.candidates = self._candidates()

    @property
    def n_columns(self) -> int:
        """How many items have had a place."""
        return len(self._columns)

    def light(self, group: tuple[str, ...]) -> np.ndarray | None:
        """Count a flash. Return its mask, shape (MAX_ITEMS,), or None if items are too many."""
        mask, is_changed = self._masks.get(group), False
        if mask is None:
            new = [item for item in group if item not in self._columns]
            if len(self._columns) + len(new) > MAX_ITEMS:
                return None
            for item in new:
                self._columns[item] = len(self._columns)
            self.unnamed += new if self._prior else ()
            columns = [self._columns[item] for item in group]
            n_first = len(group) - np.count_nonzero(self._counts[columns])
            is_changed = bool(new or (n_first and self._follows_flashes))
            is_changed |= len(group) > self.candidates.group_size
            self._n_lit += int(n_first)
            self._group_size = max(self._group_size, len(group))
            mask = np.zeros(MAX_ITEMS, dtype=bool)
            mask[columns] = True
            if len(self._masks) < _MAX_GROUPS:
                self._masks[group] = mask
            self._counts[columns] += 1
        elif not self._is_shown:
            self._counts += mask
        self._n_lightings += len(group)
        if not self._is_shown and self._n_lightings >= _MEAN_LIGHTINGS * self._n_lit:
            self._is_shown = bool(self._counts[self._counts > 0].min() >= _FEWEST_LIGHTINGS)
            is_changed |= self._is_shown
        if is_changed:
            self.candidates = self._candidates()
        return mask

    @property
    def _follows_flashes(self) -> bool:
        return not self._prior and (self._is_shown or len(self._columns) > self._n_assumed)

    def _candidates(self) -> Candidates:
        names = list(self._columns)
        columns = np.flatnonzero(self._counts) if self._follows_flashes else np.arange(len(names))
        items = tuple(names[column] for column in columns.tolist())
        log_prior = np.zeros(len(items))
        if self._prior:
            lowest = min(filter(None, self._prior.values()))
            weights = np.array([self._prior.get(item, lowest) for item in items])
            log_prior = np.log(weights, out=np.full(len(items), LOG_ZERO), where=weights > 0)
        is_known = self._is_shown or self._follows_flashes
        size = self._group_size if is_known else max(self._group_size, self._assumed_size)
        may_stop = len(items) > 1 and (self._is_shown or not self._follows_flashes)
        return Candidates(items, columns, log_prior, size, may_stop)
