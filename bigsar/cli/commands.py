"""The verbs. Each imports what it needs when it runs, so that help is quick."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click

import bigsar
from bigsar.cli import measuring, options, sizing
from bigsar.cli.cluster import Execution
from bigsar.cli.examples import EXAMPLES
from bigsar.cli.reporting import REPORT
from bigsar.cli.storing import Output

if TYPE_CHECKING:
    import xarray as xr

    from bigsar.dataset.parts import Data


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(bigsar.__version__, prog_name="bigsar", message="%(prog)s %(version)s")
def cli() -> None:
    """Turn raw SAR echoes into images, by focusing or sparse reconstruction.

    SRC is a zarr store, a mission's product, an image file, or an array file with --params; or several
    frames of one pass.
    DEST is a zarr store. Either may be an s3://, gs://, az:// or abfs:// URL. SRC may also be a zip, or an
    https:// URL.
    Running an interrupted command again resumes it. The exit status is 1 for bad input, and 75 for a passing
    fault.
    """


cli.add_command(measuring.check)
cli.add_command(measuring.info)
cli.add_command(measuring.quality)


@contextmanager
def _running(
    given: dict[str, Any], opener: Callable[[dict[str, Any]], Any], may_fork: bool = False
) -> Iterator[tuple[Any, int]]:
    """Open the input, and have workers ready. Bad input is refused before any process starts.

    It yields the input, and how many workers are to be forked for the tiles, if any.
    """
    execution = Execution.take(given)
    may_fork = may_fork and not execution.scheduler
    if sizing.expects_cluster(given.get("src", ()), may_fork):
        execution.warm_up()
    with execution.named_cluster():
        with REPORT.timing("opening"):
            opened = opener(given)
        for module in ("bigsar.modes.table", "bigsar.jobs.writing"):  # A cluster is still loading its own.
            import_module(module)
        gc.freeze()
        gc.set_threshold(700)  # Python's default, which `main` raised for the imports.
        workers = sizing.workers_for(opened, given, may_fork)
        with execution.own_cluster() if workers == "cluster" else nullcontext():
            yield opened, execution.local_resources().workers if workers == "forks" else 0


def _transform(
    verb: str | None,
    given: dict[str, Any],
    opener: Callable[..., "Data"] = options.open_source,
) -> Output:
    """Apply any verb to the source with the options that were given, and store the result.

    The verb is named, so that its libraries load only once the workers' have begun to.
    """

    def watched(given: dict[str, Any]) -> "Data":
        from bigsar.jobs.changes import first_look

        output.stamps = first_look(options.name_sources(given["src"]))
        return opener(given)

    output = Output.take(given)
    may_fork = verb == "focus" and sizing.can_fork([*given["src"], output.dest])
    with _running(given, watched, may_fork) as (source, forks):
        chosen = {name: value for name, value in given.items() if value is not None}
        with REPORT.timing("planning"):
            result = getattr(bigsar, verb)(source, **chosen) if verb else source
        output.write(result, forks)
    return output


@cli.command()
@options.source
@options.destination
@options.execution
def ingest(**given: Any) -> None:
    """Copy any source to a store.

    An array is taken as echoes with --params, and as an image without.
    """
    _transform(None, given)


@cli.command()
@options.source
@options.destination
@click.option("--azimuth", type=float, metavar="F", help="The share of the pulses to keep. [default: 1]")
@click.option(
    "--range", type=float, metavar="F", help="The share of each pulse's samples to keep. [default: 1]"
)
@click.option(
    "--sampling",
    metavar="NAME",
    help="random, separable (the same samples in each pulse) or uniform. [default: random]",
)
@click.option("--seed", type=int, metavar="N", help="For the random pattern. [default: 0]")
@click.option("--channels", type=int, metavar="N", help="First turn one channel into N, at 1/N of the PRF.")
@click.option(
    "--unevenness", type=float, metavar="F", help="Space those 1 + F times as far as is even. [default: 0]"
)
@options.execution
def subsample(**given: Any) -> None:
    """Mark pulses or samples as missing, or make several channels from one."""
    _transform("subsample", given)


@cli.command()
@options.source
@options.destination
@options.imaging
@options.execution
def focus(**given: Any) -> None:
    """Form an image with the matched filter."""
    output = _transform("focus", given)
    if given["balance"]:
        output.report(_antennas)


def _antennas(stored: "xr.Dataset") -> Iterator[str]:
    if "channel_gain_db" in stored:
        pairs = zip(stored["channel_gain_db"].values, stored["channel_phase_deg"].values, strict=True)
        yield "imbalance removed: " + "; ".join(f"{gain:+.2f} dB {phase:+.1f}°" for gain, phase in pairs)
    if "fitted_antenna_length" in stored:
        yield f"the Doppler spectrum fits an antenna of {float(stored['fitted_antenna_length']):.3g} m"


@cli.command()
@options.source
@options.destination
@options.imaging
@options.prior
@options.solver
@click.option("--iterations", type=int, metavar="N", help="The most for one tile. [default: 100]")
@click.option("--tolerance", type=float, help="Stop at this relative change; 0 never does. [default: 0.01]")
@click.option(
    "--ambiguities",
    type=int,
    metavar="K",
    help="Take out this many azimuth ghosts on each side. [default: 0]",
)
@click.option("--autofocus", is_flag=True, help="Find and remove a phase error in each spotlight pulse.")
@click.option(
    "--phase", metavar="IMAGE", help="For spotlight and a magnitude prior: take this image's phase as known."
)
@options.execution
def reconstruct(**given: Any) -> None:
    """Recover an image from echoes with gaps or ghosts."""
    _transform("reconstruct", given).report(_solution)


def _solution(stored: "xr.Dataset") -> Iterator[str]:
    yield from _antennas(stored)
    converged, iterations = stored["tile_converged"].values, stored["tile_iterations"].values
    yield (
        f"threshold {stored.attrs['threshold']:.6g}; {converged.sum()} of {converged.size} tiles converged, "
        f"after at most {iterations.max()} iterations"
    )


@cli.command()
@options.source
@options.destination
@options.prior
@options.tile
@options.execution
def enhance(**given: Any) -> None:
    """Apply a prior to an image: keep its bright points, or remove its speckle."""
    output = _transform("enhance", given, options.open_image)
    output.report(_enhancement)


def _enhancement(stored: "xr.Dataset") -> Iterator[str]:
    yield f"threshold {stored.attrs['threshold']:.6g}"
    if "speckle_band" in stored:
        band, window = (stored[f"speckle_{name}"].values for name in ("band", "window"))
        yield (
            f"speckle: ENL {float(stored['speckle_looks']):.1f}; bands {band[0]:.0%} × {band[1]:.0%} "
            f"under Hamming windows of {window[0]:.2f} and {window[1]:.2f}"
        )


@cli.command()
@options.source
@options.destination
@options.terrain
@click.option(
    "--height", type=float, metavar="M", help="In the place of a DEM: level ground above the ellipsoid."
)
@click.option("--crs", metavar="CRS", help="Like EPSG:32633. [default: the scene's UTM or polar zone]")
@click.option("--spacing", type=float, metavar="M", help="Of the map's cells. [default: near the resolution]")
@click.option(
    "--bounds", type=float, nargs=4, metavar="W S E N", help="In the CRS, or in degrees. [default: the scene]"
)
@click.option(
    "--values", metavar="KIND", help="intensity, or complex for interferometry. [default: intensity]"
)
@click.option(
    "--radiometry", metavar="NAME", help="beta, sigma, or gamma, which flattens terrain. [default: beta]"
)
@click.option(
    "--calibration-constant", type=float, metavar="K", help="β⁰ is |image|²/K. [default: a relative level]"
)
@options.tile
@options.execution
def geocode(**given: Any) -> None:
    """Put an image on a north-up map, corrected for terrain. --variable sparse maps the sparse solution."""
    _transform("geocode", given, options.open_image).report(_map)


def _map(stored: "xr.Dataset") -> Iterator[str]:
    attrs = stored.attrs
    crs = attrs["crs"] if attrs["crs"].startswith("EPSG:") else "the given CRS"
    level = f"{attrs['radiometry']} nought, at {attrs['radiometric_level']} level"
    yield f"cells of {attrs['spacing']:g} m in {crs}; {level}"


@cli.command()
@options.source
@options.destination
@click.option(
    "--bits-per-sample", type=float, required=True, metavar="B", help="For I and Q together, all told."
)
@options.quantiser
@click.option("--sampling", metavar="NAME", help="full, random or hybrid. [default: full if the bits allow]")
@click.option("--keep", type=float, metavar="F", help="The share of the samples to code. [default: the best]")
@click.option("--seed", type=int, metavar="N", help="For the random pattern. [default: 0]")
@options.tile
@options.execution
def encode(**given: Any) -> None:
    """Compress echoes or a complex image. The result is a source like any other."""
    _transform("encode", given)


@cli.command("rate-distortion")
@options.source
@click.argument("out", metavar="OUT.png")
@click.option(
    "--bits-per-sample", type=float, multiple=True, metavar="B", help="Repeat it. [default: 0.5 to 6]"
)
@options.quantiser
@click.option(
    "--keep", type=float, metavar="F", help="The most that random and hybrid sampling keep. [default: 0.5]"
)
@click.option("--prior", metavar="NAME", help="As for reconstruct. [default: l1]")
@options.solver
@options.overwrite
@options.dest_storage
@options.as_json
@options.execution
def rate_distortion(out: str, dest_storage: dict[str, str], **given: Any) -> None:
    """Plot error against bits for each way of coding the middle of a scene."""
    with Execution.take(given).named_cluster():
        from bigsar.storage import locate_output

        source, path = options.open_source(given), locate_output(out, dest_storage)
        chosen = {name: value for name, value in given.items() if value not in (None, ())}
        curves = bigsar.rate_distortion(source, path, **chosen)
    table = curves["error_db"].to_series().unstack()
    for line in [*table.to_string(float_format="%.1f", na_rep="").splitlines(), f"wrote {out}"]:
        REPORT.say(line)
    REPORT.output(path)
    REPORT.describe("", {"error_db": table.shape}, chosen)


@cli.command()
@click.argument("images", nargs=-1, required=True)
@options.destination
@click.option("--variable", metavar="NAME", help="The array or band to use, where an image has several.")
@click.option("--seed", type=int, default=0, metavar="N", help="For the choice of blocks. [default: 0]")
def learn(images: tuple[str, ...], variable: str | None, seed: int, **given: Any) -> None:
    """Train a dictionary for --prior dictionary."""
    from bigsar.io.read.sources import open_image

    opened = [open_image(image, variable=variable) for image in options.name_sources(images)]
    Output.take(given).write(bigsar.learn(opened, seed=seed))


@cli.command()
@click.argument("scene", metavar="SCENE.toml")
@options.destination
@options.execution
def simulate(scene: str, **given: Any) -> None:
    """Make the echoes of points, speckled patches or a reflectivity image."""
    output = Output.take(given)
    with _running(given, lambda _: bigsar.simulate(scene)) as (raw, _):
        options.name_sources([scene])
        output.write(raw)


@cli.command()
@options.source
@click.argument("out", metavar="OUT.png")
@click.option(
    "--size", type=int, default=2048, metavar="N", help="The longest side, at most. [default: 2048]"
)
@options.output
@options.execution
def quicklook(out: str, size: int, overwrite: bool, skip_finished: bool, **given: Any) -> None:
    """Draw a scene of any size, in dB. --variable sparse draws the sparse solution."""
    variable = given["variable"]
    with _running(given, options.open_source) as (source, _):
        from bigsar.storage import locate_output
        from bigsar.verbs.quicklook import draw

        path = locate_output(out, given["dest_storage"])
        drawn = options.held_variable(source, variable)
        shapes, written = draw(source, path, drawn, size, overwrite, skip_finished)
    REPORT.output(path, written)
    for part, shape in shapes.items():
        REPORT.describe(part, {"samples": shape}, {"variable": drawn, "size": size})
    REPORT.say(f"{'wrote' if written else 'kept'} {out}")


@cli.command()
@options.source
@click.argument("out", metavar="OUT.tif")
@click.option(
    "--values", metavar="KIND", help="complex, amplitude, intensity or db. [default: the image's own]"
)
@click.option("--stac", is_flag=True, help="Also write a STAC item, OUT.json.")
@options.output
@options.execution
def export(
    out: str, values: str | None, stac: bool, overwrite: bool, skip_finished: bool, **given: Any
) -> None:
    """Write an image or a map as a cloud-optimised GeoTIFF. --variable chooses another array."""
    with Execution.take(given).named_cluster():
        from bigsar.storage import locate_output
        from bigsar.verbs.export import export_parts

        variable = given["variable"]
        image = options.open_image(given) if given["params"] else options.open_source(given)
        path = locate_output(out, given["dest_storage"])
        files = export_parts(
            image, path, options.held_variable(image, variable), values, stac, overwrite, skip_finished
        )
    for part, (file, written) in files.items():
        for place in filter(None, (file.path, file.item)):
            REPORT.output(place, written)
        REPORT.describe(part, {"image": file.shape}, file.tags)
    for word, kind in (("wrote", True), ("kept", False)):
        if names := [str(file.path) for file, written in files.values() if written == kind]:
            REPORT.say(f"{word} {out if len(files) == 1 else ', '.join(names)}")


@cli.command()
@click.argument("folder", metavar="[DIR]", default="bigsar-demo")
@options.overwrite
@options.as_json
@options.execution
def demo(folder: str, overwrite: bool, **given: Any) -> None:
    """Simulate a harbour, drop pulses, focus and reconstruct it, and draw the results."""

    def claim_picture(_: object) -> object:
        from bigsar import storage

        return storage.claim_output(f"{folder or '.'}/demo.png", (".png",), overwrite)

    with _running(given, claim_picture) as (picture, _):
        from bigsar.cli.demo import error_db, harbour, side_by_side
        from bigsar.io.read import sources

        def store(name: str, dataset: "Data") -> "xr.Dataset":
            Output(dest := str(picture.parent / f"{name}.zarr"), overwrite).write(dataset, label=name)
            return sources.open(dest)

        raw = store("raw", bigsar.simulate(harbour()))
        gappy = store("gappy", bigsar.subsample(raw, azimuth=0.6))
        full = store("full", bigsar.focus(raw))
        images = {
            "focus, 60% of the pulses": store("focused", bigsar.focus(gappy)),
            "reconstruct, 60% of the pulses": store("reconstructed", bigsar.reconstruct(gappy)),
        }
        side_by_side({"focus, all pulses": full} | images, picture)
        for caption, image in images.items():
            REPORT.say(f"{caption}: error {error_db(image, full):.1f} dB against all pulses")
    REPORT.output(picture)
    REPORT.say(f"wrote {picture}")


for _name, _command in cli.commands.items():
    _command.epilog = f"\b\nExample:\n  bigsar {_name} {EXAMPLES[_name]}"
