"""What a speller returns."""

from dataclasses import dataclass

import numpy as np


@dataclass(slots=True, eq=False)
class Selection:
    """A speller's belief about one selection, at one time.

    Attributes
    ----------
    t : float
        The time, in seconds.
    number : int
        The selection's number, from 1.
    onset : float
        The time of its `start` marker, in seconds.
    items : tuple of str
        The items to choose from.
    p : ndarray, shape (n_items,)
        The probability of each.
    flashes : int
        How many of its flashes have given evidence.
    final : bool
        Whether it has ended.
    valid : bool
        False if it ended without a choice: most of its signal was not valid, or it had no flash or
        only one item.
    fit : float
        The mean `fit` of its signal so far. Below 0.85, `p` is not to be trusted.
    """

    t: float
    number: int
    onset: float
    items: tuple[str, ...]
    p: np.ndarray
    flashes: int
    final: bool
    valid: bool
    fit: float = 1.0

    @property
    def item(self) -> str | None:
        """The most probable item, or None if the selection is not valid."""
        return self.items[int(self.p.argmax())] if self.valid and self.items else None
