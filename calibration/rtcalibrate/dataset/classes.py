"""Classes and their markers: what `--class NAME=MARKER` means."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.limits import MAX_CLASSES, check_limit
from rtdecode._utils.names import marker_key, matches
from rtdecode.data import Recording
from rtdecode.io.marked_bad import is_event

UNLABELLED = -1  # the label of a step that belongs to no class

Classes = dict[str, tuple[str, ...]]
ClassSpec = Mapping[str, str | int | Iterable[str | int]] | Iterable[str] | None


def parse_classes(given: ClassSpec) -> Classes:
    """Read what the user said about classes.

    Parameters
    ----------
    given : mapping | iterable of str | None
        Markers by class name, or `NAME=MARKER` texts. A name may repeat, to take several markers. A
        bare `NAME` is its own marker.

    Returns
    -------
    classes : dict of tuple of str
        Each class's marker keys, in the order given.
    """
    pairs: list[tuple[str, str]] = []
    if isinstance(given, Mapping):
        for name, markers in given.items():
            several = [markers] if isinstance(markers, str | int | np.integer) else markers
            pairs += [(str(name), str(marker)) for marker in several]
    else:
        for text in [given] if isinstance(given, str) else given or ():
            name, equals, marker = text.partition("=")
            pairs.append((name, marker if equals else name))

    classes: Classes = {}
    for name, marker in pairs:
        name, key = name.strip(), marker_key(marker)
        if not name or not key:
            raise UserError(
                f"The class '{name}={marker}' is incomplete. Write --class NAME=MARKER, "
                "such as --class left=T1."
            )
        if key not in classes.get(name, ()):
            classes[name] = (*classes.get(name, ()), key)
    check_limit("classes", len(classes), MAX_CLASSES)
    _refuse_shared_markers(classes)
    return classes


def resolve_classes(
    given: ClassSpec, recordings: Sequence[Recording], default: Iterable[str] = ()
) -> Classes:
    """Check the classes' markers against recordings, and expand `*` patterns.

    Parameters
    ----------
    given : mapping | iterable of str | None
        As for `parse_classes`. If empty, each marker is a class.
    recordings : sequence of Recording
        Each marker must occur in at least one.
    default : iterable of str
        If nothing is given and some of these names occur as markers, only they are classes.

    Returns
    -------
    classes : dict of tuple of str
        Each class's marker keys.
    """
    counts = count_markers(recordings)
    where = recordings[0].name if len(recordings) == 1 else "the recordings"
    events = count_events(recordings)
    classes = parse_classes(given)
    if not (counts if classes else events):
        raise UserError(
            f"There are no markers in {where}. Record the marker stream too, or put a BIDS "
            "events file beside the recording."
        )
    if not classes:
        names = [name for name in default if name in events] or sorted(events)
        if len(names) > MAX_CLASSES:
            raise UserError(
                f"There are {len(names)} different markers in {where}: {tally(counts)}. "
                "Name the ones that matter with --class NAME=MARKER."
            )
        return {name: (name,) for name in names}

    resolved: Classes = {}
    for name, keys in classes.items():
        class_keys: list[str] = []
        for key in keys:
            matched = [key] if key in counts else _matching(key, events) or _matching(key, counts)
            if not matched:
                raise UserError(
                    f"The marker '{key}' of class '{name}' never occurs in {where}. "
                    f"These do: {tally(counts)}. Give one as --class {name}=MARKER."
                )
            class_keys += matched
        resolved[name] = tuple(dict.fromkeys(class_keys))
    _refuse_shared_markers(resolved)
    return resolved


def count_markers(recordings: Iterable[Recording]) -> Counter[str]:
    """How often each marker key occurs in the recordings."""
    counts = Counter(marker_key(m.text) for recording in recordings for m in recording.markers)
    del counts[""]
    return counts


def count_events(recordings: Iterable[Recording]) -> Counter[str]:
    """Do as `count_markers`, but leave out the annotations of bad data."""
    return count_markers(
        replace(recording, markers=tuple(filter(is_event, recording.markers)))
        for recording in recordings
    )


def marker_keys(classes: Classes) -> set[str]:
    """The markers of all classes."""
    return {key for keys in classes.values() for key in keys}


def class_patterns(given: Classes, resolved: Classes) -> Classes:
    """The `*` patterns among the `given` markers, which `resolved` holds only as their matches."""
    patterns = {
        name: tuple(key for key in given.get(name, ()) if "*" in key and key not in keys)
        for name, keys in resolved.items()
    }
    return {name: keys for name, keys in patterns.items() if keys}


def class_events(recording: Recording, classes: Classes) -> tuple[np.ndarray, np.ndarray]:
    """Find the markers that belong to a class.

    Parameters
    ----------
    recording : Recording
        Holds the markers.
    classes : dict of tuple of str
        Each class's marker keys.

    Returns
    -------
    onsets : ndarray, shape (n_events,)
        In seconds on the recording's clock.
    labels : ndarray of int, shape (n_events,)
        Indices into `classes`.
    """
    index_of = {key: index for index, keys in enumerate(classes.values()) for key in keys}
    keyed = [(marker.time, marker_key(marker.text)) for marker in recording.markers]
    events = [(time, index_of[key]) for time, key in keyed if key in index_of]
    return (
        np.array([time for time, _ in events], dtype=float),
        np.array([index for _, index in events], dtype=np.int64),
    )


def _matching(key: str, counts: Mapping[str, int]) -> list[str]:
    return sorted(marker for marker in counts if matches(key, marker))


def _refuse_shared_markers(classes: Classes) -> None:
    owners: dict[str, str] = {}
    for name, keys in classes.items():
        for key in keys:
            if owners.setdefault(key, name) != name:
                raise UserError(
                    f"The marker '{key}' is given to both '{owners[key]}' and '{name}'. "
                    "Give each marker to one class. If it means another class in each recording, "
                    "give each recording its own table with --events."
                )


def tally(counts: Counter[str]) -> str:
    """The commonest markers with their counts, for a message."""
    return listing((f"'{key}' ({count}×)" for key, count in counts.most_common()), 20)
