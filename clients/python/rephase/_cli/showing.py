"""How the commands that end in a plan print it."""

from typing import TYPE_CHECKING

import click

from rephase._cli.terminal import print_note, print_text, print_warnings

if TYPE_CHECKING:
    from rephase._results.plan import Plan


def print_plan(plan: "Plan", as_json: bool, out: str | None) -> None:
    if as_json:
        click.echo(plan.to_json())
    else:
        from rephase._results.summary import summary

        print_text(summary(plan._message, with_warnings=False))
    print_warnings(plan.warnings)
    if out is not None:
        print_note(f"The files are in {out}. Start with report.html.")
