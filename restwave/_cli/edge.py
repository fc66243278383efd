"""`restwave edge`."""

import typer

app = typer.Typer(help="Run the agent beside the headset.", no_args_is_help=True)
