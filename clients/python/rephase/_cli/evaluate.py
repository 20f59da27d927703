"""`rephase evaluate`."""

from functools import partial
from typing import TYPE_CHECKING

import click

from rephase._cli import options
from rephase._cli.showing import run_and_print

if TYPE_CHECKING:
    from rephase._blocking import Client


@click.command()
@click.argument("scenario")
@click.argument("plan")
@options.out_option
@options.json_option
@options.starting_client_options
def command(client: "Client", scenario: str, plan: str, out: str | None, as_json: bool) -> None:
    """Price, fly and score PLAN under SCENARIO, even if it is over budget.

    PLAN is JSON, and needs only satellites[].name and satellites[].stages[].offset.
    """
    run_and_print(partial(client.evaluate, scenario, plan), as_json, out)
