"""Options that several commands share."""

from collections.abc import Callable
from typing import Any

import click

Command = Callable[..., Any]


def _together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


source = _together(
    click.argument("src"),
    click.option("--params", metavar="RADAR.toml", help="Radar parameters. They override the source's own."),
    click.option("--variable", metavar="NAME", help="The array to use, where the source has several."),
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace an earlier result.")
destination = _together(click.argument("dest"), overwrite)
execution = _together(
    click.option(
        "--workers", type=click.IntRange(1), metavar="N", help="Local processes. [default: one a core]"
    ),
    click.option("--memory", metavar="SIZE", help="For each worker, like 2GB. [default: an equal share]"),
    click.option("--scheduler", metavar="ADDRESS", help="Use this running dask cluster instead."),
)
tile = click.option(
    "--tile",
    type=click.IntRange(1),
    nargs=2,
    metavar="LINES PIXELS",
    help="The part of the image that one task yields. [default: to suit the workers]",
)
imaging = _together(
    click.option("--algorithm", metavar="NAME", help="csa, which is chirp scaling. [default: csa]"),
    click.option(
        "--window", metavar="NAME", help="none, hann, hamming[:COEFFICIENT] or kaiser[:BETA]. [default: none]"
    ),
    tile,
)
