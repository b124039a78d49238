"""The commands that only read, and print facts: info, check and quality."""

import json
import re
from typing import Any

import click

import bigsar
from bigsar.cli import options
from bigsar.cli.cluster import Execution
from bigsar.cli.reporting import json_value
from bigsar.errors import BigsarError

_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def _print(facts: dict[str, Any], as_json: bool, indent: str = "") -> None:
    if as_json:
        click.echo(json.dumps(json_value(facts), indent=2))
        return
    for name, value in facts.items():
        if not isinstance(value, dict):
            click.echo(
                f"{indent}{name}: {value:.10g}" if isinstance(value, float) else f"{indent}{name}: {value}"
            )
        elif value:
            click.echo(f"{indent}{name}:")
            _print(value, False, indent + "  ")


@click.command()
@options.source
@_json
@options.tile
@options.execution
def info(as_json: bool, tile: tuple[int, int] | None, **given: Any) -> None:
    """Say what a source holds, what is missing, and how it would be tiled."""
    execution = Execution.take(given)
    from bigsar.tiling.resources import Resources
    from bigsar.verbs.info import describe

    with execution.named_cluster():
        source = options.open_source(given)
        _print(describe(source, tile, Resources.active()), as_json)


@click.command()
@options.source
@click.option("--picture", metavar="OUT.png", help="Also draw the spectra, and a piece of the scene.")
@options.overwrite
@_json
@options.execution
def check(picture: str | None, overwrite: bool, as_json: bool, **given: Any) -> None:
    """Set what raw echoes say of their radar beside what was given, and name likely mistakes."""
    with Execution.take(given).named_cluster():
        report = bigsar.check(options.open_source(given), picture=picture, overwrite=overwrite)
    if as_json:
        _print(report, True)
        return
    for part, own in report.get("parts", {"": report}).items():
        click.echo(f"{part:<20}{'given':>14}{'measured':>14}")
        for name, measure in own["measures"].items():
            verdict = measure["verdict"] if measure["measured"] is not None else ""
            measured = "cannot tell" if measure["measured"] is None else _cell(measure["measured"])
            click.echo(f"{name:<20}{_cell(measure['given']):>14}{measured:>14}  {verdict}".rstrip())
        click.echo(
            "\n".join(f"Likely mistake: {text}" for text in own["mistakes"].values()) or "No mistake found."
        )
    if picture:
        click.echo(f"wrote {picture}")


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)


def _parse_region(
    context: click.Context, option: click.Parameter, text: str | None
) -> tuple[slice, slice] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(-?\d+)?:(-?\d+)?,(-?\d+)?:(-?\d+)?", text.replace(" ", ""))):
        raise BigsarError(
            f"--{option.name} {text} is not a region; write lines and pixels like 100:200,50:150"
        )
    ends = [None if end is None else int(end) for end in match.groups()]
    return slice(*ends[:2]), slice(*ends[2:])


def _region(name: str, purpose: str) -> Any:
    return click.option(f"--{name}", metavar="BOX", callback=_parse_region, help=purpose)


@click.command()
@options.source
@_region("region", "What to measure. [default: everything]")
@click.option(
    "--point", type=float, nargs=2, metavar="LINE PIXEL", help="A point target. [default: the brightest]"
)
@_region("target", "For --background and --ghost.")
@_region("background", "Give the target-to-background ratio.")
@_region("ghost", "Give the azimuth ambiguity-to-signal ratio.")
@click.option("--reference", metavar="SRC", help="Give the error, PSNR and SSIM against this image.")
@_json
@options.execution
def quality(
    region: Any,
    point: Any,
    target: Any,
    background: Any,
    ghost: Any,
    reference: str | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Measure an image: its statistics, a point target, and ratios between regions.

    A BOX is lines and pixels, like 100:200,50:150. --variable sparse measures the sparse solution.
    """
    if bool(target) != bool(background or ghost):
        raise BigsarError("--target goes with --background or --ghost; give both, or neither")
    with Execution.take(given).named_cluster():
        image, measures = options.open_image(given), bigsar.quality
        facts: dict[str, Any] = dict(measures.statistics(image, region))
        if background:
            facts["tbr_db"] = measures.tbr(image, target, background)
        if ghost:
            facts["aasr_db"] = measures.aasr(image, ghost, target)
        if reference:
            facts |= measures.compare(image, reference, region)
        try:
            facts["point_target"] = measures.point_target(image, point, region)
        except BigsarError as error:
            if point:
                raise
            facts["point_target"] = {"not_measured": str(error)}
    _print(facts, as_json)
