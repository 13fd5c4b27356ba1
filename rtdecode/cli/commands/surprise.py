"""`rtdecode surprise`: the learners over a sequence typed on the command line."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rtdecode._utils.errors import UserError, suggestion
from rtdecode._utils.text import split_names
from rtdecode.cli.support.standard_output import print_json


def command(
    sequence: Annotated[
        list[str],
        typer.Argument(
            metavar="SYMBOL", help="The stimuli in order, or - to read them from standard input."
        ),
    ],
    tau: Annotated[
        str | None,
        typer.Option(metavar="X", help="Time constant of forgetting, in stimuli. [default: inf]"),
    ] = None,
    transitions: Annotated[
        bool, typer.Option("--transitions", help="Learn which symbol follows which.")
    ] = False,
    symbols: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,...", help="Every symbol that can occur. [default: those that do]"
        ),
    ] = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Take the learners from this file.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the rows as JSON.")] = False,
) -> None:
    """Print the Shannon and Bayesian surprise of each stimulus in a sequence, in nats."""
    import sys

    import msgspec

    from rtdecode._utils.names import marker_key
    from rtdecode.api.serve_settings import parse_tau
    from rtdecode.closed_loop.settings import Learner, Stimuli, load_loop_settings
    from rtdecode.closed_loop.surprise import ROVING_MARKERS, SurpriseTracker

    if settings and (tau or transitions):
        raise UserError("--settings sets the learners. Leave out --tau and --transitions.")
    if settings:
        stimuli = load_loop_settings(settings).stimuli or Stimuli()
    else:
        over: Any = "transitions" if transitions else "symbols"
        stimuli = Stimuli(learners=(Learner(name="learner", tau=parse_tau(tau), over=over),))
    if sequence == ["-"]:
        sequence = sys.stdin.read().lstrip("\ufeff").replace(",", " ").split()
    ignored = {marker_key(text) for text in stimuli.ignore}
    sequence = [text for text in sequence if marker_key(text) not in ignored]
    if not sequence or not all(text.strip() for text in sequence):
        raise UserError("A symbol is missing or empty. Give them as in: rtdecode surprise 0 0 1")

    distinct = tuple({marker_key(text): text for text in reversed(sequence)}.values())
    alphabet = split_names(symbols) or stimuli.symbols
    if not alphabet and not stimuli.roving and len(distinct) > 1:
        alphabet = tuple(sorted(distinct))
    tracker = SurpriseTracker(Stimuli(**{**msgspec.structs.asdict(stimuli), "symbols": alphabet}))
    rows = []
    for text in sequence:
        if not (fields := tracker.observe(text)):
            known = ROVING_MARKERS if stimuli.roving else tracker.symbols
            raise UserError(f"'{text}' is not a symbol. {suggestion(text, known)}")
        learners = fields.pop("learners")
        first = next(iter(learners.values()))
        rows.append(
            {**fields, "symbol": text, **first} | ({"learners": learners} if settings else {})
        )
    if as_json:
        print_json(rows)
    else:
        print(_table(rows))


def _table(rows: list[dict[str, Any]]) -> str:
    lines = []
    for row in rows:
        learners = row.get("learners", {"": row})
        cells = {
            f"{name} {kind}".strip(): f"{learner[kind]:.6f}"
            for name, learner in learners.items()
            for kind in ("shannon", "bayesian")
        }
        lines.append([row["symbol"], *cells.values()])
    lines.insert(0, ["symbol", *cells])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
        for line in lines
    )
