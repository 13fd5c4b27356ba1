"""How a recording's journal says that a model was served, and why `decode` cannot repeat it."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from rtdecode.data import Journal, Recording
from rtdecode.decoder import calls
from rtdecode.model import Model

log = logging.getLogger(__name__)


def unchanged_journal(recording: Recording) -> Journal | None:
    """Return the recording's journal, unless its signals or markers are no longer those."""
    journal, sizes = recording.journal, tuple(signal.n_samples for signal in recording.signals)
    is_same = journal and (sizes, recording.markers) == (journal.sizes, journal.markers)
    return journal if is_same else None


def as_served(model: Model, recording: Recording, adapt: bool) -> Model:
    """Give a model the gaze settings that it was served with, and warn if `adapt` was otherwise."""
    journal, begins = unchanged_journal(recording), []
    with suppress(ValueError):  # `schedule` reports a damaged journal.
        begins = [call for call in _starts(journal) if isinstance(call, calls.Begin)]
    is_served = any(begin.model == model.identity for begin in begins)
    for begin in begins if model.gaze and not is_served else ():
        if (gaze := begin.gaze_settings()) and model.replace(gaze=gaze).identity == begin.model:
            log.warning(
                "In %s the model was served with other gaze settings or regions than its own. "
                "Those are used, to give the posteriors that were published.",
                recording.name,
            )
            model = model.replace(gaze=gaze)
            break
    identity = model.identity
    if any(begin.model == identity and begin.adapt == (not adapt) for begin in begins):
        log.warning(
            "In %s the model was served %s --adapt (adapt= in Python). Decode it so, or the "
            "posteriors differ from those that were published.",
            recording.name,
            "without" if adapt else "with",
        )
    return model


def why_not_repeatable(model: Model, journal: Journal) -> str | None:
    """Say why a model's published posteriors cannot be repeated, if it was served and they cannot.

    Raises `ValueError` if the journal is damaged.
    """
    begins: list[calls.Begin] = []
    rates: dict[int, float] = {}
    reasons = []
    for call in _starts(journal):
        if isinstance(call, calls.Begin):
            begins.append(call)
        elif rates.setdefault(call.connection, call.rate) != call.rate:
            before, rates[call.connection] = rates[call.connection], call.rate
            reasons.append(f"a stream's rate was corrected from {before:g} to {call.rate:g} Hz")
    identities = {begin.model for begin in begins}
    if model.identity not in identities:
        return None
    if len(identities) > 1:
        reasons.insert(0, "the model was swapped")
    elif len(begins) > 1 and not reasons:  # Older journals do not hold a corrected rate.
        reasons.append("the model started anew, as after a swap or a correction of the rate")
    if not begins[0].is_whole:
        reasons.insert(0, "the recording and the model did not start together")
    return ", and ".join(reasons) or None


def _starts(journal: Journal | None) -> Iterator[calls.Begin | calls.Attach]:
    """Yield the start of each decoder and connection. Few batches hold one, and need parsing."""
    batches = journal.batches if journal else ()
    wanted = (batch for batch in batches if b'"begin"' in batch or b'"attach"' in batch)
    for call in chain.from_iterable(map(calls.decode_calls, wanted)):
        if isinstance(call, calls.Begin | calls.Attach):
            yield call
