"""`rephase sweep`."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from rephase._cli import options
from rephase._cli.showing import run_and_print

if TYPE_CHECKING:
    from rephase._blocking import Client


def _list_option(
    flag: str, name: str, kind: "click.ParamType[Any]", text: str
) -> Callable[[options.Command], options.Command]:
    """Takes values parted by commas, and can be repeated."""

    def read(context: click.Context, option: click.Parameter, lists: tuple[str, ...]) -> list[Any]:
        words = (word.strip() for one in lists for word in one.split(","))
        try:
            return [kind.convert(word, option, context) for word in words]
        except click.BadParameter as error:
            raise click.BadParameter(f"{error.message} {text}") from None

    return click.option(flag, name, multiple=True, callback=read, metavar="LIST", help=text)


@click.command()
@click.argument("scenario")
@_list_option("--stages", "stage_counts", click.INT, "Stage counts, as in 1,2,4,8.")
@_list_option(
    "--budget-scales", "budget_scales", click.FLOAT, "Factors on every budget, as in 0.5,1,1.5."
)
@_list_option("--methods", "methods", click.STRING, "Methods, as in mcrp,mp,rhp:1,rhp:2.")
@options.solve_options
@click.option(
    "--out",
    type=click.Path(),
    metavar="DIR",
    help="Write the table, a chart and each plan to this folder.",
)
@options.json_option
@options.starting_client_options
def command(
    client: "Client",
    scenario: str,
    solve: dict[str, Any],
    out: str | None,
    as_json: bool,
    **axes: Any,
) -> None:
    """Plan SCENARIO for every combination of the stage counts, budget scales and methods given.

    All runs share the scenario's slots, and each has the whole time limit. Ctrl-C gives the runs so
    far.
    """
    run_and_print(partial(client.sweep, scenario, **axes, **solve), as_json, out, "sweep.svg")
