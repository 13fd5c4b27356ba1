"""The base of everything fitted: immutable, and checked whole when it is made."""

from typing import Self

import msgspec
import numpy as np

from rtdecode.errors import UserError


class Parameters(msgspec.Struct, frozen=True, kw_only=True, eq=False, forbid_unknown_fields=True):
    """Copy with changes through `changed`, which checks the result again."""

    def require(self, holds: object, problem: str) -> None:
        if not holds:
            raise UserError(f"{type(self).__name__}: {problem}")

    def seal(self, field: str, shape: tuple[int | None, ...], dtype: type = np.float64) -> None:
        """Check an array field (None in `shape` is any length) and keep a read-only copy."""
        given = np.asarray(getattr(self, field))
        fits = given.ndim == len(shape) and all(
            wanted in (None, found) for wanted, found in zip(shape, given.shape, strict=True)
        )
        self.require(fits, f"{field} has shape {given.shape}, not {shape}")
        self.require(np.can_cast(given.dtype, dtype, "same_kind"), f"{field} holds {given.dtype}")
        self.require((np.abs(given) < 1e100).all(), f"{field} is not finite")
        sealed: np.ndarray = np.array(given, dtype=dtype, order="C")
        sealed.flags.writeable = False
        msgspec.structs.force_setattr(self, field, sealed)

    def seal_distributions(self, field: str, shape: tuple[int | None, ...]) -> None:
        """As `seal`, for an array whose rows are probabilities."""
        self.seal(field, shape)
        rows = getattr(self, field)
        self.require(
            (rows >= 0).all() and np.allclose(rows.sum(axis=-1), 1, atol=1e-6),
            f"{field} must hold probabilities that sum to 1",
        )

    def changed(self, **fields: object) -> Self:
        return type(self)(**{**msgspec.structs.asdict(self), **fields})
