"""`rephase evaluate`."""

import click

from rephase._blocking import Client
from rephase._cli import options
from rephase._cli.progress import show_progress
from rephase._cli.showing import print_plan


@click.command()
@click.argument("scenario")
@click.argument("plan")
@options.out_option
@options.json_option
@options.client_options
def command(client: Client, scenario: str, plan: str, out: str | None, as_json: bool) -> None:
    """Price, fly and score PLAN under SCENARIO, even if it is over budget.

    PLAN is JSON, and needs only satellites[].name and satellites[].stages[].offset.
    """
    with show_progress() as progress:
        scored = client.evaluate(scenario, plan, out=out, progress=progress)
    print_plan(scored, as_json, out)
