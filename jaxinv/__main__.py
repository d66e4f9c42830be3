"""`python -m jaxinv` is the `jaxinv` command."""

from jaxinv.cli.main import run

run()
