"""`restwave models`."""

import typer

from restwave._cli import models_papers

app = typer.Typer(help="Train, evaluate and list models.", no_args_is_help=True)
app.command()(models_papers.select_channels)
app.command()(models_papers.compare)
