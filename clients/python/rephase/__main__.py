"""`python -m rephase`, for when the `rephase` command is not on the PATH."""

from rephase._cli import main

main(prog_name="rephase")
