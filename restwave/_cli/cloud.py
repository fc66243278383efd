"""`restwave cloud`."""

import typer

app = typer.Typer(help="Run and administer the service.", no_args_is_help=True)
