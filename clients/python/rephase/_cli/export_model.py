"""`rephase export-model`."""

from typing import TYPE_CHECKING

import click

from rephase._cli import options
from rephase._cli.progress import show_progress
from rephase._cli.terminal import print_json, print_note

if TYPE_CHECKING:
    from rephase._blocking import Client


@click.command()
@click.argument("scenario")
@click.argument("file")
@options.stages_option
@options.json_option
@options.starting_client_options
def command(
    client: "Client", scenario: str, file: str, stage_count: int | None, as_json: bool
) -> None:
    """Write the integer program of SCENARIO to FILE, in free MPS format."""
    with show_progress() as progress:
        client.export_model(scenario, file, stage_count=stage_count, progress=progress)
    if as_json:
        print_json({"path": file})
    else:
        print_note(f"Wrote {file}.")
