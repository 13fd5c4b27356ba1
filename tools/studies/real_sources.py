"""What the source, behaviour and surprise analyses show on the public recordings."""

import contextlib
import csv
import os
import tempfile
from pathlib import Path

from rtdecode.cli import main as rtdecode

EYES = ("--eog", "Fp1,Fp2,F7-F8")
HANDS = ("--class", "left=T1", "--class", "right=T2")


def analyse(kind: str, *arguments: object) -> None:
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.suppress(SystemExit):
            rtdecode(["analyze", kind, *map(str, arguments), "-o", folder])
        if (table := Path(folder, "sources.csv")).exists():
            rows = csv.DictReader(table.read_text(encoding="utf-8").splitlines())
            signal = [row for row in rows if row["signal"] == "1"]
            gaussian = sum(float(row["gaussian_share"]) for row in signal) / len(signal)
            peaks = ", ".join(row["peak_channel"] for row in signal[:3])
            print(f"The first peak at {peaks}. Gaussian at {gaussian:.0%} of time points.")


def main() -> None:
    data = Path(os.environ["RTDECODE_DATA"])
    for name in ("muse-p300", "muse-n170"):
        print(f"\n{name}")
        for kind in ("sources", "behaviour", "surprise"):
            analyse(kind, *sorted((data / name).glob("*.csv")))
    for folder in sorted((data / "eegmmidb").iterdir()):
        runs = [folder / f"{folder.name}R{run:02}.edf" for run in (3, 4, 7, 8, 11, 12)]
        print(f"\neegmmidb {folder.name}")
        analyse("sources", *runs)
        analyse("surprise", *runs, *HANDS, *EYES)


if __name__ == "__main__":
    main()
