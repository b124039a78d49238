"""The verbs. Each imports what it needs when it runs, so that help is quick."""

import gc
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import click

import bigsar
from bigsar.cli import measuring, options, sizing
from bigsar.cli.cluster import Execution
from bigsar.cli.examples import EXAMPLES

if TYPE_CHECKING:
    import xarray as xr

    from bigsar.dataset.parts import Data


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(bigsar.__version__, prog_name="bigsar", message="%(prog)s %(version)s")
def cli() -> None:
    """Turn raw SAR echoes into images, by focusing or sparse reconstruction.

    SRC is a zarr store, a mission's product, an image file, or an array file with --params; or several
    frames of one pass.
    DEST is a zarr store. Either may be an s3://, gs:// or az:// URL.
    Running an interrupted command again resumes it.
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
        opened = opener(given)
        for module in ("bigsar.modes.table", "bigsar.jobs.writing"):  # A cluster is still loading its own.
            import_module(module)
        gc.freeze()
        gc.set_threshold(700)  # Python's default, which `main` raised for the imports.
        workers = sizing.workers_for(opened, given, may_fork)
        with execution.own_cluster() if workers == "cluster" else nullcontext():
            yield opened, execution.local_resources().workers if workers == "forks" else 0


def _write(data: "Data", dest: str, overwrite: bool, forks: int = 0) -> None:
    from bigsar.cli.progress import run_with_progress
    from bigsar.dataset.parts import parts_of
    from bigsar.jobs.writing import write_with
    from bigsar.modes.table import self_contained

    write_with(partial(run_with_progress, forks=forks), self_contained(data), dest, overwrite)
    for part, dataset in parts_of(data).items():
        place = f"{dest.rstrip('/')}/{part}" if part else dest
        if "codes" in dataset:
            size, sampling = dataset["codes"].size, dataset.attrs["sampling"]
            click.echo(f"wrote {place}: {size:,} bytes of codes, {sampling} sampling")
            continue
        kind, name = ("echoes", "echo") if "echo" in dataset else ("an image", "image")
        click.echo("wrote {}: {} of {} lines and {} pixels".format(place, kind, *dataset[name].shape[-2:]))


def _report(dest: str, lines: Callable[["xr.Dataset"], Iterable[str]]) -> None:
    """Print what `lines` says of each part of a store."""
    from bigsar.io.read.sources import open_parts

    with Execution().named_cluster():
        for name, stored in open_parts(dest).items():
            for line in lines(stored):
                click.echo(f"{name}: {line}" if name else line)


def _transform(
    verb: str | None,
    given: dict[str, Any],
    opener: Callable[..., "Data"] = options.open_source,
) -> str:
    """Apply any verb to the source with the options that were given, store the result, and say where.

    The verb is named, so that its libraries load only once the workers' have begun to.
    """
    dest, overwrite = given.pop("dest"), given.pop("overwrite")
    may_fork = verb == "focus" and sizing.can_fork([*given["src"], dest])
    with _running(given, opener, may_fork) as (source, forks):
        chosen = {name: value for name, value in given.items() if value is not None}
        _write(getattr(bigsar, verb)(source, **chosen) if verb else source, dest, overwrite, forks)
    return dest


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
    dest = _transform("focus", given)
    if given["balance"]:
        _report(dest, _antennas)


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
    _report(_transform("reconstruct", given), _solution)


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
    dest = _transform("enhance", given, options.open_image)
    _report(dest, lambda stored: [f"threshold {stored.attrs['threshold']:.6g}"])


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
@options.execution
def rate_distortion(out: str, **given: Any) -> None:
    """Plot error against bits for each way of coding the middle of a scene."""
    with Execution.take(given).named_cluster():
        source = options.open_source(given)
        curves = bigsar.rate_distortion(
            source, out, **{k: v for k, v in given.items() if v not in (None, ())}
        )
    table = curves["error_db"].to_series().unstack()
    click.echo(f"{table.to_string(float_format='%.1f', na_rep='')}\nwrote {out}")


@cli.command()
@click.argument("images", nargs=-1, required=True)
@options.destination
@click.option("--variable", metavar="NAME", help="The array or band to use, where an image has several.")
@click.option("--seed", type=int, default=0, metavar="N", help="For the choice of blocks. [default: 0]")
def learn(images: tuple[str, ...], dest: str, overwrite: bool, variable: str | None, seed: int) -> None:
    """Train a dictionary for --prior dictionary."""
    from bigsar.io.read.sources import open_image

    dictionary = bigsar.learn([open_image(image, variable=variable) for image in images], seed=seed)
    bigsar.write(dictionary, dest, overwrite=overwrite)
    click.echo(f"wrote {dest}: a dictionary of {len(dictionary['atoms'])} atoms")


@cli.command()
@click.argument("scene", metavar="SCENE.toml")
@options.destination
@options.execution
def simulate(scene: str, dest: str, overwrite: bool, **given: Any) -> None:
    """Make the echoes of points, speckled patches or a reflectivity image."""
    with _running(given, lambda _: bigsar.simulate(scene)) as (raw, _):
        _write(raw, dest, overwrite)


@cli.command()
@options.source
@click.argument("out", metavar="OUT.png")
@click.option(
    "--size", type=int, default=2048, metavar="N", help="The longest side, at most. [default: 2048]"
)
@options.overwrite
@options.execution
def quicklook(out: str, size: int, overwrite: bool, **given: Any) -> None:
    """Draw a scene of any size, in dB. --variable sparse draws the sparse solution."""
    variable = given["variable"]
    with _running(given, options.open_source) as (source, _):
        from bigsar.dataset.parts import parts_of

        drawn = variable if all(variable in part for part in parts_of(source).values()) else None
        bigsar.quicklook(source, out, variable=drawn, size=size, overwrite=overwrite)
    click.echo(f"wrote {out}")


@cli.command()
@options.source
@click.argument("out", metavar="OUT.tif")
@click.option("--values", metavar="KIND", help="complex, amplitude or db. [default: the image's own]")
@click.option("--stac", is_flag=True, help="Also write a STAC item, OUT.json.")
@options.overwrite
@options.execution
def export(out: str, values: str | None, stac: bool, overwrite: bool, **given: Any) -> None:
    """Write an image as a cloud-optimised GeoTIFF. --variable sparse writes the sparse solution."""
    with Execution.take(given).named_cluster():
        from bigsar.verbs.export import export_parts

        files = export_parts(options.open_image(given), out, None, values, stac, overwrite)
    click.echo(f"wrote {out if len(files) == 1 else ', '.join(map(str, files))}")


@cli.command()
@click.argument("folder", metavar="[DIR]", default="bigsar-demo")
@options.overwrite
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
            _write(dataset, dest := str(picture.parent / f"{name}.zarr"), overwrite)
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
            click.echo(f"{caption}: error {error_db(image, full):.1f} dB against all pulses")
    click.echo(f"wrote {picture}")


for _name, _command in cli.commands.items():
    _command.epilog = f"\b\nExample:\n  bigsar {_name} {EXAMPLES[_name]}"
