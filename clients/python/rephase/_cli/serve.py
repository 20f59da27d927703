"""`rephase serve`: this process becomes the services' own command."""

import os

import click

from rephase._transport.embedded import services_command


@click.command(add_help_option=False, context_settings={"ignore_unknown_options": True})
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def command(arguments: tuple[str, ...]) -> None:
    program = services_command()
    os.execv(program[0], [*program, *arguments])
