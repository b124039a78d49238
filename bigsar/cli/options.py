"""Options that several commands share."""

import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import click

import bigsar
from bigsar.cli.reporting import REPORT
from bigsar.errors import BigsarError

if TYPE_CHECKING:
    from bigsar.dataset.parts import Data
    from bigsar.storage.location import Location

Command = Callable[..., Any]
_FILE = click.Path(exists=True, dir_okay=False)


def _together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _parse_lines(context: click.Context, option: click.Parameter, text: str | None) -> slice | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d+)?:(\d+)?", text.strip())):
        raise BigsarError(f"--lines {text} is not a span; write it like 5000:9000, :5000 or 5000:")
    return slice(*(end and int(end) for end in match.groups()))


def _parse_storage(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    pairs = [item.partition("=") for text in texts for item in text.split(",")]
    if not all(name and sign for name, sign, _ in pairs):  # It is not repeated, as it may be a secret.
        raise BigsarError(f"{option.opts[0]} takes KEY=VALUE; write it like region=eu-west-1")
    return {name.strip(): value.strip() for name, _, value in pairs}


def _storage(side: str, whose: str) -> Callable[[Command], Command]:
    return click.option(
        f"--{side}-storage",
        metavar="KEY=VALUE",
        multiple=True,
        callback=_parse_storage,
        help=f"The {whose} bucket's own endpoint, region or profile. Repeat it.",
    )


source = _together(
    click.argument("src", nargs=-1, required=True),
    click.option("--params", metavar="RADAR.toml", help="Radar parameters. They override the source's own."),
    click.option(
        "--variable", metavar="NAME", help="The array, band or polarisation; VV,VH or all for several."
    ),
    click.option("--swath", metavar="NAME", help="The sub-swath, like IW1, or several. [default: all]"),
    click.option("--burst", type=int, metavar="N", help="One burst, counted from 0. [default: all, joined]"),
    click.option("--lines", metavar="A:B", callback=_parse_lines, help="Take only these lines."),
    click.option("--remove-bias", is_flag=True, help="Subtract the mean of I and of Q from echoes."),
    click.option(
        "--remove-interference", is_flag=True, help="Take tones, noise bands and pulses (RFI) out of echoes."
    ),
    click.option("--orbit", metavar="FILE", help="State vectors to use: an EOF, NISAR's XML, or a table."),
    click.option("--dtype", metavar="TYPE", help="Of a flat binary file, like int8 for I and Q, or >c8."),
    click.option("--width", type=int, metavar="N", help="Its complex samples a line."),
    click.option("--header", type=int, default=0, metavar="BYTES", help="To skip at its start."),
    click.option("--line-header", type=int, default=0, metavar="BYTES", help="To skip before each line."),
    _storage("source", "source"),
)
_OPENING = (
    "variable",
    "swath",
    "burst",
    "lines",
    "remove_bias",
    "remove_interference",
    "orbit",
    "dtype",
    "width",
    "header",
    "line_header",
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace an earlier result.")
as_json = click.option(
    "--json",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=lambda context, _, wanted: REPORT.begin(context.command.name if wanted else None),
    help="Print one JSON object, with the paths, shapes, settings, warnings and times.",
)
dest_storage = _storage("dest", "destination")
output = _together(
    overwrite,
    click.option("--skip-finished", is_flag=True, help="Do nothing if this very job's result is there."),
    dest_storage,
    as_json,
)
destination = _together(click.argument("dest"), output)
execution = _together(
    click.option(
        "--workers", type=click.IntRange(1), metavar="N", help="Local workers. [default: one a core]"
    ),
    click.option("--memory", metavar="SIZE", help="For each worker, like 2GB. [default: an equal share]"),
    click.option("--scheduler", metavar="ADDRESS", help="Use this running dask cluster, or scheduler file."),
    click.option("--tls-ca-file", type=_FILE, help="For a tls:// scheduler. [default: dask's configuration]"),
    click.option("--tls-cert", type=_FILE, help="The client's certificate."),
    click.option("--tls-key", type=_FILE, help="Its private key, unless that is in the same file."),
    click.option(
        "--expect-workers",
        type=click.IntRange(1),
        metavar="N",
        help="Plan for a cluster that will grow to N.",
    ),
    click.option(
        "--patience",
        type=click.FloatRange(0),
        metavar="SECONDS",
        help="To wait for a cluster that can run nothing, or inf. [default: 600]",
    ),
)
tile = click.option(
    "--tile",
    type=click.IntRange(1),
    nargs=2,
    metavar="LINES PIXELS",
    help="The part that one task yields. [default: to suit the workers]",
)
terrain = _together(
    click.option(
        "--dem", metavar="FILE", help="A raster of the ground's heights, in any CRS. It needs an orbit."
    ),
    click.option("--geoid", metavar="FILE", help="A raster of the geoid that the DEM's heights are above."),
)
imaging = _together(
    click.option(
        "--algorithm", metavar="NAME", help="csa, chirp scaling, or rda, range-Doppler. [default: csa]"
    ),
    click.option(
        "--window", metavar="NAME", help="none, hann, hamming[:COEFFICIENT] or kaiser[:BETA]. [default: none]"
    ),
    click.option(
        "--looks", type=int, metavar="L", help="In azimuth. The image is then an amplitude. [default: 1]"
    ),
    click.option("--range-looks", type=int, metavar="L", help="The same in range. [default: 1]"),
    click.option(
        "--balance", is_flag=True, help="Estimate and remove the channels' gain and phase imbalance."
    ),
    terrain,
    click.option(
        "--calibration", metavar="FILE", help="ESA's AUX_CAL: remove the elevation pattern and range loss."
    ),
    click.option(
        "--spacing", type=float, metavar="M", help="Of a spotlight image's pixels. [default: from its band]"
    ),
    click.option(
        "--extent", type=float, metavar="M", help="Its full width. [default: all that is free of aliases]"
    ),
    tile,
    click.option(
        "--no-check", is_flag=True, help="Skip the short check of the echoes against their parameters."
    ),
)
solver = click.option(
    "--solver", metavar="NAME", help="admm, fista, ist, pursuit, alm or alternating. [default: admm]"
)
quantiser = click.option("--quantiser", metavar="NAME", help="scalar or vector. [default: scalar]")
prior = _together(
    click.option(
        "--prior",
        metavar="NAME",
        help="l1, lq, adaptive; for magnitudes wavelet, dct, tv, asr, dictionary or nonlocal. [default: l1]",
    ),
    click.option("--dictionary", metavar="STORE", help="From bigsar learn. [default: a built-in one]"),
    click.option("--q", type=float, help="The exponent of lq, above 0 and at most 1. [default: 0.5]"),
    click.option(
        "--threshold", type=float, help="The prior's weight, in image units. [default: from the data]"
    ),
    click.option(
        "--sparsity", type=float, metavar="F", help="Choose the threshold that keeps this share of pixels."
    ),
)


def name_sources(names: Iterable[str]) -> list["Location"]:
    """Locate the sources, which refuses a URL that holds a secret, and put them in the report."""
    from bigsar.storage import locate

    REPORT.sources = list(map(str, places := [locate(name) for name in names]))
    return places


def open_source(given: dict[str, Any]) -> "Data":
    """Open what the `source` options name, and take them out of `given`."""
    from bigsar.jobs.workers import check_sources

    chosen = {name: given.pop(name) for name in _OPENING} | {"storage_options": given.pop("source_storage")}
    name_sources(given["src"])
    check_sources(source := bigsar.open(given.pop("src"), given.pop("params"), **chosen))
    return source


def held_variable(source: "Data", variable: str | None) -> str | None:
    """What --variable names, if that is an array of the opened source and not a choice of its parts."""
    from bigsar.dataset.parts import parts_of

    return variable if all(variable in part for part in parts_of(source).values()) else None


def open_image(given: dict[str, Any]) -> "Data":
    """The same, where --params describes an image instead of making echoes of it."""
    from bigsar.dataset.parts import each_part, parts_of
    from bigsar.io.read.sources import as_image

    params, variable, given["params"] = given["params"], given["variable"], None
    return each_part(parts_of(open_source(given)), lambda part: as_image(part, params, variable))
