"""The speller of the participant's view. The page times the flashes, and all state is kept here."""

import logging
import math
import random
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from rtdecode._utils.errors import UserError
from rtdecode.closed_loop.keyboard import Keyboard, typed_text
from rtdecode.data import Marker
from rtdecode.decoder.fit_report import POOR_FIT
from rtdecode.decoder.speller.markers import parse_marker
from rtdecode.model import Model
from rtdecode.service.reports import Flash, Report
from rtdecode.service.stage import Stage
from rtdecode.service.stages.guided import GuidedStage, SignalCheck
from rtdecode.streams.inlets import Inlet, SignalInlet

LIT, INTERVAL = 0.1, 1 / 6  # s of each flash, and between two onsets: whole frames at 60 Hz
LOOK = 3.0  # s to read the text and find the next item

_SILENCE = 2.0  # s without a report, or without a flash, after which the page counts as gone
_LAST_RESPONSE = 1.0  # s of signal that a calibration keeps after an item's last flash
_LONGEST_WEIGHING = 10.0  # s to wait for the decoder's last word on a selection
_FAREWELL = 0.5  # s in which the page learns of the end
_MAX_ROUNDS = 100
_LATE_SHARE, _FEW_FLASHES = 0.1, 50

Phase = Literal["waiting", "look", "flash", "weigh", "done"]

log = logging.getLogger(__name__)


class SpellerStage(GuidedStage):
    """Plan each selection's flashes, mark those that the page has shown, and keep the text.

    A selection that is cut short, by a reload or by a lost signal, begins again.

    Parameters
    ----------
    keyboard : Keyboard
        The items.
    rounds : int
        How often each group flashes in a selection, at most.
    seed : int | None
        Fixes the order of the flashes.
    to_copy : sequence of str
        The wanted items of a calibration, which ends the service after the last. If empty, the
        participant spells freely, with the service's model.
    check : callable | None
        As for `GuidedStage`.
    """

    def __init__(
        self,
        keyboard: Keyboard,
        rounds: int,
        seed: int | None = None,
        to_copy: Sequence[str] = (),
        check: SignalCheck | None = None,
    ) -> None:
        if not 1 <= rounds <= _MAX_ROUNDS:
            raise UserError(f"--rounds is {rounds}. Give 1 to {_MAX_ROUNDS}.")
        super().__init__(check)
        self._keyboard, self._rounds, self._to_copy = keyboard, rounds, list(to_copy)
        self._rng = random.Random(seed)
        self._selected: list[str] = []
        self._phase: Phase = "waiting"
        self._until = math.inf  # when the phase ends, unless something happens first
        self._page: str | None = None
        self._heard = -math.inf
        self._attempt, self._n_shown = 0, 0
        self._order: list[int] = []
        self._onset: float | None = None
        self._was_unsure = False
        self._needs_prior = not to_copy
        self._n_flashes = self._n_late = 0
        self._clock_error: float | None = None

    @property
    def text(self) -> str:
        """What has been spelt."""
        return typed_text(self._selected)

    @property
    def seconds(self) -> float:
        """The length of a calibration."""
        flashing = self._rounds * len(self._keyboard.groups) * INTERVAL
        return len(self._to_copy) * (LOOK + flashing + _LAST_RESPONSE)

    def check_model(self, model: Model) -> None:
        if not model.speller:
            raise UserError(
                "This model is no speller. Make one with `rtdecode guide --recipe speller`."
            )

    def use_model(self, model: Model) -> None:
        self.reset()

    def reset(self) -> None:
        self._needs_prior = not self._to_copy
        self._onset = None
        self._enter("waiting")

    def samples(self, inlet: SignalInlet, chunk: np.ndarray, stamps: np.ndarray) -> None:
        self._is_under_way(inlet)

    def tick(self, now: float) -> None:
        if self._needs_prior and self.has_signal.is_set():
            self._needs_prior = False
            self.service.mark(self.service.signal_time(), self._keyboard.equal_prior)
        if self._phase == "done":
            if now >= self._until:
                self.service.stop()
        elif self._hindrance(now) and not (self._phase == "weigh" and self._is_flowing()):
            self._enter("waiting")
        elif self._phase == "waiting":
            self._enter("look", LOOK)
        elif now < self._until:
            pass
        elif self._phase == "look":
            self._start(now)
        elif self._phase == "weigh" and self._to_copy:
            self._select(self._to_copy[len(self._selected)])
        else:
            self._enter("waiting")

    def marker(self, marker: Marker, origin: Inlet | Stage | None) -> None:
        kind = parse_marker(marker.text).kind
        if isinstance(origin, Inlet) and kind in ("start", "flash"):
            self._report_rival(origin)
        elif kind == "start":
            self._onset = marker.time  # It may have been moved onto the signal's clock.

    def message(self, topic: str, fields: dict[str, Any]) -> None:
        if topic != "selection" or not fields["final"] or fields["onset"] != self._onset:
            return
        assert self.service.model and self.service.model.speller
        stop_at = self.service.model.speller.stop_at
        # Someone who looks away, or whose flashes were cut short, must not type by chance.
        is_sure = max(fields["p"]) >= stop_at if stop_at else self._n_shown == len(self._order)
        self._was_unsure = not (is_sure and fields["item"] in self._keyboard.items)
        if not self._was_unsure:
            self._select(fields["item"])
            # A poor fit must not take the keyboard away from someone who depends on it.
            if fields["fit"] < POOR_FIT:
                log.warning(
                    "'%s' was chosen from signal that fits the model poorly (fit %.2f), and may "
                    "be wrong.",
                    fields["item"],
                    fields["fit"],
                )
        elif self._phase in ("flash", "weigh"):
            self._enter("look", LOOK)

    def answer(self, report: Report) -> dict[str, Any]:
        """Take a page's report, and tell it what to show. Never call it on the loop's thread."""
        return self.service.call(lambda: self._answer(report)).result()

    def status(self) -> dict[str, Any]:
        timing = {"flashes": self._n_flashes, "late": self._n_late, "clock": self._clock_error}
        return {"speller": {"phase": self._phase, "text": self.text, **timing}}

    def _answer(self, report: Report) -> dict[str, Any]:
        now = self.service.now()
        if report.page == self._page:
            for flash in report.flashes:
                self._mark(flash, now)
        if report.wish == "start" or (report.wish == "stop" and report.page == self._page):
            self._page = report.page if report.wish == "start" else None
            if self._phase in ("look", "flash"):
                self._enter("waiting")
        if is_running := report.page == self._page:
            self._heard, self._clock_error = now, report.clock_error
        n_done, n_wanted = len(self._selected), len(self._to_copy)
        return {
            "phase": self._phase,
            "running": is_running,
            "elsewhere": not is_running and self._has_page(now),
            "hindrance": self._hindrance(now),
            "items": self._keyboard.items,
            "columns": self._keyboard.columns,
            "groups": self._keyboard.groups,
            "attempt": self._attempt,
            "order": self._order,
            "lit": LIT,
            "interval": INTERVAL,
            "wanted": self._to_copy[n_done] if n_done < n_wanted else None,
            "progress": n_done / n_wanted if n_wanted else None,
            "text": self.text,
            "unsure": self._was_unsure,
        }

    def _hindrance(self, now: float) -> str | None:
        if not self._is_flowing():
            return "signal"
        if self.service.paused or not self.may_start.is_set():
            return "operator"
        return None if self._has_page(now) else "page"

    def _is_flowing(self) -> bool:
        return self.service.inlet_group.state(self.service.requirements()) == "running"

    def _has_page(self, now: float) -> bool:
        return self._page is not None and now - self._heard < _SILENCE

    def _enter(self, phase: Phase, seconds: float = math.inf) -> None:
        self._phase, self._until = phase, self.service.now() + seconds

    def _start(self, now: float) -> None:
        self._attempt, self._n_shown, self._was_unsure = self._attempt + 1, 0, False
        self._order, self._onset = self._keyboard.order(self._rounds, self._rng), None
        wanted = self._to_copy[len(self._selected) :][:1]
        self.service.mark(now, " ".join(["start", *wanted]))
        self._enter("flash", _SILENCE)

    def _mark(self, flash: Flash, now: float) -> None:
        """Mark a flash even after its selection has ended, since it evokes a response."""
        is_next = flash.attempt == self._attempt and self._n_shown <= flash.index < len(self._order)
        if not is_next or abs(flash.t - now) > _LONGEST_WEIGHING:
            return
        group = self._keyboard.groups[self._order[flash.index]]
        self.service.mark(flash.t, " ".join(["flash", *group]))
        self._n_shown = flash.index + 1
        if self._phase == "flash" and self._n_shown < len(self._order):
            self._enter("flash", _SILENCE)
        elif self._phase == "flash":
            self._enter("weigh", _LAST_RESPONSE if self._to_copy else _LONGEST_WEIGHING)
        self._n_flashes += 1
        self._n_late += flash.late
        is_jerky = self._n_late > _LATE_SHARE * max(self._n_flashes, _FEW_FLASHES)
        problem = (
            "The browser drops frames at over a tenth of the flashes, so their times are unsure. "
            "Close other pages and programs, or flash from a stimulus program."
        )
        self.service.report("frames", problem if is_jerky else None)

    def _select(self, item: str) -> None:
        self._selected.append(item)
        if not self._to_copy:
            log.info("Spelt: %s", self.text)
        else:
            log.info("%3.0f%%  %s", 100 * len(self._selected) / len(self._to_copy), item)
        self.finished = len(self._selected) == len(self._to_copy)
        self._enter(*(("done", _FAREWELL) if self.finished else ("look", LOOK)))
