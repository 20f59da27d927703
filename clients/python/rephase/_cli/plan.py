"""`rephase plan`."""

from typing import Any

import click

from rephase._blocking import Client
from rephase._cli import options
from rephase._cli.progress import show_progress
from rephase._cli.showing import print_plan


@click.command()
@click.argument("scenario")
@options.solve_options
@options.stages_option
@options.replan_options
@options.out_option
@options.json_option
@options.client_options
def command(
    client: Client,
    scenario: str,
    solve: dict[str, Any],
    stage_count: int | None,
    replan: dict[str, Any],
    out: str | None,
    as_json: bool,
) -> None:
    """Find the best plan for SCENARIO. Ctrl-C during the solve gives the best so far."""
    with show_progress() as progress:
        plan = client.plan(
            scenario, **solve, **replan, stage_count=stage_count, out=out, progress=progress
        )
    print_plan(plan, as_json, out)
