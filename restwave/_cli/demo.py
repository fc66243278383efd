"""`restwave demo`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from restwave._cli.options import Channels, Mains, Model, Rate, Stream, Units, read_options
from restwave._cli.stopping import stop_request
from restwave_shared.errors import RestwaveError


def demo(
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play this file instead of a simulated headset.")
    ] = None,
    speed: Annotated[float, typer.Option(metavar="N", help="Play this many times faster.")] = 1.0,
    once: Annotated[bool, typer.Option("--once", help="Play one session, print it and exit.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="P", help="Of the service. By default a free one.")
    ] = None,
    data_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the demo's data here. By default nothing is kept."),
    ] = None,
    model: Model = None,
    channels: Channels = None,
    units: Units = None,
    rate: Rate = None,
    mains: Mains = None,
    stream: Stream = None,
) -> None:
    """Run a whole clinic on this machine.

    It has a headset, the edge agent, the broker and the service, with demo accounts.
    """
    with stop_request() as stopping:
        if sys.stderr.isatty():
            typer.echo("Starting the demo, which takes a few seconds.", err=True)
        from restwave._demo.narration import JsonNarrator, TextNarrator
        from restwave._demo.run import Plan, run_demo
        from restwave_models.shipped import find_bundle
        from restwave_shared.files import read_recording

        if recording is None and (channels, units, rate, mains, stream) != (None,) * 5:
            raise RestwaveError("--channels, --units, --rate, --mains and --stream go with --recording.")
        options = read_options(channels, units, rate, mains, stream)
        played = None if recording is None else read_recording(recording, options)
        plan = Plan(played, None if model is None else find_bundle(model), speed, once, port, data_dir)
        arrived = run_demo(plan, JsonNarrator(recording) if as_json else TextNarrator(), stopping)
    if once and not arrived:
        raise typer.Exit(130)
