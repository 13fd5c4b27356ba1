"""The table of file formats, from which every list of formats and endings comes.

To add a format, write its reader and add a row to `FORMATS`. Importing this module loads no
reader.
"""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rtdecode._utils.errors import UserError

if TYPE_CHECKING:
    from rtdecode.data import Recording


class FileFormat(NamedTuple):
    """One format of recordings.

    Attributes
    ----------
    name : str
        The name in messages. A row without one is not listed there.
    reader : str
        `module:function` under `rtdecode.io`, called as `function(path, device=device)`. It
        returns a `Recording`.
    endings : tuple of str
        Lower-case endings that mark a file as a recording when a folder is searched.
    other_endings : tuple of str
        Endings that are read only when the user names the file, because such files often
        accompany a recording or hold something else.
    detector : str | None
        `module:function`, for endings that several formats share. The row applies only if
        `function(path)` is true, and must come before the row that takes the remaining files.
    selects_stream : bool
        Whether the reader also takes `stream=`, and puts that signal first itself.
    """

    name: str
    reader: str
    endings: tuple[str, ...] = ()
    other_endings: tuple[str, ...] = ()
    detector: str | None = None
    selects_stream: bool = False

    def load_reader(self) -> "Callable[..., Recording]":
        """Import and return the function that reads this format."""
        return _load(self.reader)


FORMATS = (
    FileFormat("XDF", "xdf.reader:read_xdf", (".xdf", ".xdfz", ".xdf.gz"), selects_stream=True),
    FileFormat("EDF", "edf.reader:read_edf", (".edf",)),
    FileFormat("BDF", "edf.reader:read_edf", (".bdf",)),
    FileFormat(
        "BrainVision (.vhdr)",
        "brainvision:read_brainvision",
        (".vhdr",),
        other_endings=(".eeg", ".dat", ".seg", ".vmrk"),
        detector="brainvision:find_header",
    ),
    FileFormat("FIF", "mne_files:read_with_mne", (".fif", ".fif.gz")),
    FileFormat("EEGLAB (.set)", "mne_files:read_with_mne", (".set",)),
    FileFormat("GDF", "mne_files:read_with_mne", (".gdf",)),
    FileFormat("Neuroscan (.cnt)", "neuroscan:read_cnt", (".cnt",)),
    FileFormat("EGI (.raw)", "egi:read_egi", (".raw",)),
    FileFormat(
        "BCI2000 (.dat)",
        "bci2000:read_bci2000",
        other_endings=(".dat",),
        detector="bci2000:is_bci2000",
    ),
    FileFormat("EyeLink (.asc)", "eyelink:read_eyelink", other_endings=(".asc",)),
    FileFormat("CSV", "csv_files:read_csv", (".csv",), other_endings=(".tsv", ".txt")),
    # The other formats that MNE reads.
    FileFormat(
        "",
        "mne_files:read_with_mne",
        other_endings=(
            *(".ahdr", ".bin", ".cdt", ".cef", ".con", ".dap", ".dat", ".data", ".ds"),
            *(".eeg", ".hdr", ".lay", ".mat", ".mefd", ".mff", ".nedf", ".ns3", ".ns4", ".ns5"),
            *(".ns6", ".nxe", ".rs3", ".snirf", ".sqd"),
        ),
    ),
)


def find_format(path: Path) -> FileFormat:
    """Find the format of a file.

    Parameters
    ----------
    path : Path
        An existing file. The case of its ending is ignored.

    Returns
    -------
    file_format : FileFormat
        The first row of `FORMATS` that applies.

    Raises
    ------
    UserError
        If no row applies.
    """
    for file_format in FORMATS:
        has_ending = path.name.lower().endswith(file_format.endings + file_format.other_endings)
        if has_ending and (file_format.detector is None or _load(file_format.detector)(path)):
            return file_format
    raise UserError(f"{path} has an ending that is not known. Give {format_names()}.")


def format_names() -> str:
    """Return the formats as a phrase for messages: `XDF, EDF, ... or CSV`."""
    *names, last = (file_format.name for file_format in FORMATS if file_format.name)
    return f"{', '.join(names)} or {last}"


def recording_ending(name: str) -> str:
    """Return the ending that marks a file as a recording, without opening the file.

    Parameters
    ----------
    name : str
        A file's name.

    Returns
    -------
    ending : str
        As `name` spells it, such as `.EDF` or `.fif.gz`. It is empty for other files, including
        those that accompany a recording, such as `.eeg`, `.tsv` and `.asc`.
    """
    endings = (ending for file_format in FORMATS for ending in file_format.endings)
    return next((name[-len(ending) :] for ending in endings if name.lower().endswith(ending)), "")


def _load(reference: str) -> Any:
    module, _, function = reference.partition(":")
    return getattr(import_module(f"rtdecode.io.{module}"), function)
