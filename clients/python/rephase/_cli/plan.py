"""`rephase plan`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from rephase._cli import options
from rephase._cli.showing import run_and_print

if TYPE_CHECKING:
    from rephase._blocking import Client


@click.command()
@click.argument("scenario")
@options.solve_options
@options.stages_option
@options.replan_options
@options.out_option
@options.json_option
@options.starting_client_options
def command(
    client: "Client",
    scenario: str,
    solve: dict[str, Any],
    stage_count: int | None,
    replan: dict[str, Any],
    out: str | None,
    as_json: bool,
) -> None:
    """Find the best plan for SCENARIO. Ctrl-C during the solve gives the best so far."""
    work = partial(client.plan, scenario, **solve, **replan, stage_count=stage_count)
    run_and_print(work, as_json, out)
