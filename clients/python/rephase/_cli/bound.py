"""`rephase bound`."""

import dataclasses
from typing import TYPE_CHECKING, Literal

import click

from rephase._cli import options
from rephase._cli.progress import show_progress
from rephase._cli.terminal import print_json, print_text, print_warnings

if TYPE_CHECKING:
    from rephase._blocking import Client


@click.command()
@click.argument("scenario")
@click.option(
    "--kind",
    type=click.Choice(["paper", "lp"], case_sensitive=False),
    default="paper",
    show_default=True,
    help="The paper's closed form, or the tighter and slower linear relaxation.",
)
@options.stages_option
@options.time_limit_option
@options.json_option
@options.starting_client_options
def command(
    client: "Client",
    scenario: str,
    kind: Literal["paper", "lp"],
    stage_count: int | None,
    time_limit_s: float,
    as_json: bool,
) -> None:
    """Find a reward that no plan for SCENARIO can beat, without finding a plan."""
    with show_progress() as progress:
        bound = client.bound(
            scenario,
            kind=kind,
            stage_count=stage_count,
            time_limit_s=time_limit_s,
            progress=progress,
        )
    if as_json:
        print_json(dataclasses.asdict(bound))
    else:
        print_text(f"upper_bound      {bound.upper_bound:.10g} ({kind})")
        print_text(f"baseline_reward  {bound.baseline_reward:.10g}")
    print_warnings(bound.warnings)
