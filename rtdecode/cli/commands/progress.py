"""`rtdecode progress`: one page on a person's neurofeedback runs."""

from pathlib import Path
from typing import Annotated

import typer

from rtdecode._utils.errors import UserError
from rtdecode._utils.files import check_output


def command(
    runs: Annotated[
        list[Path],
        typer.Argument(
            metavar="RUN", help="The summaries of one person's runs, or a folder of them."
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT.html", help="The page to write.")
    ],
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace the output even if progress did not write it."),
    ] = False,
) -> None:
    """Show a person's progress over neurofeedback visits on one page."""
    from rtcalibrate.analyses.progress import report
    from rtcalibrate.analyses.progress.visits import read_visits
    from rtcalibrate.report.html.page import protect_other_pages

    if output.suffix.casefold() not in (".html", ".htm"):
        raise UserError(f"The result is a web page. End the name {output} in .html.")
    check_output(output)
    protect_other_pages(output, report.TITLE, overwrite)
    # A wildcard also matches the page that an earlier call wrote.
    visits, left_out = read_visits([run for run in runs if run.resolve() != output.resolve()])
    report.progress_report(visits, left_out).write(output)
    for reason in left_out:
        print(f"Left out: {reason}")
    print(f"{output}: {len(visits)} visit{'s' * (len(visits) > 1)}")
