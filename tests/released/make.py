"""Pin today's interface, and stores of today's format if there are none: python -m tests.released.make

Stores of a format that has been released are never made again.
"""

import inspect
import json
import shutil
import tempfile
from pathlib import Path

import click
import numpy as np
import xarray as xr

import bigsar
from bigsar.cli.commands import cli
from bigsar.io.schema import FORMAT
from bigsar.simulation.textures import landscape
from tests.mapped import Frame, flown
from tests.orbits import earth_fixed
from tests.radars import SMALL, SMALL_TOPS, multichannel

HERE = Path(__file__).parent
TARGET = {"line": 60, "pixel": 40, "phase": 30}
SPOT = {"x": 1.5, "y": -2.0, "phase": 30}


def interface():
    """One line for each public name, argument and flag."""
    lines = []
    for module in (bigsar, bigsar.quality):
        for name in module.__all__:
            item, title = getattr(module, name), f"{module.__name__}.{name}"
            lines.append(f"{title}({item.__base__.__name__})" if inspect.isclass(item) else title)
            for place, given in enumerate(
                inspect.signature(item).parameters.values() if inspect.isfunction(item) else ()
            ):
                default = "" if given.default is given.empty else f" = {given.default!r}"
                lines.append(
                    f"{title} {'*' if given.kind is given.KEYWORD_ONLY else place} {given.name}{default}"
                )
    for verb, command in cli.commands.items():
        for place, given in enumerate(item for item in command.params if isinstance(item, click.Argument)):
            lines.append(f"bigsar {verb} {place} {given.name}")
        options = (item for item in command.params if isinstance(item, click.Option))
        lines += [f"bigsar {verb} {item.opts[0]} {item.type.name}" for item in options]
    return sorted(lines)


def datasets():
    scene = {"lines": 128, "pixels": 80, "point": TARGET}
    raw = bigsar.simulate(SMALL | scene)
    gappy = bigsar.subsample(raw, azimuth=0.8)
    radar = {"mode": "spotlight", "carrier_frequency": 9.6e9, "bandwidth": 6e8, "slant_range": 1e4}
    history = bigsar.simulate(radar | {"aperture_angle": 4, "lines": 32, "pixels": 32, "point": SPOT})
    return {
        "raw": gappy,
        "channels": bigsar.simulate(multichannel(SMALL, 0.2, 2) | scene | {"lines": 64}),
        "image": bigsar.focus(raw),
        "looks": bigsar.focus(raw, looks=2),
        "reconstructed": bigsar.reconstruct(gappy, tile=(80, 99)),
        "spotlight-raw": history,
        "spotlight-image": bigsar.reconstruct(history, spacing=0.25, autofocus=True),
        "dictionary": bigsar.learn(landscape(256, 0)),
        "coded-raw": bigsar.encode(gappy, bits_per_sample=7, keep=0.7, seed=5, tile=(64, 80)),
        "coded-image": bigsar.encode(
            bigsar.focus(raw), bits_per_sample=7, quantiser="vector", sampling="hybrid", keep=0.8
        ),
    }


def bursts():
    """A tree of two polarisations of two TOPS bursts, as echoes and as an image."""
    raw = bigsar.simulate(SMALL_TOPS | {"lines": 512, "pixels": 80, "point": TARGET})
    tree = xr.DataTree.from_dict(
        {f"IW1/{name}": raw.assign_attrs(polarization=name) for name in ("VV", "VH")}
    )
    return {"raw": tree, "image": bigsar.focus(tree)}


def maps(folder):
    """Maps of one target at line 20 and pixel 15, and its latitude and longitude."""
    frame = Frame(flown(folder), (40, 30))
    place = frame.place(20, 15, lambda *_: 300.0)
    image = frame.image(frame.focused(earth_fixed(*place)[None], np.exp(1j)), polarization="VV")
    options = {"height": 300, "spacing": 5}
    return {
        "gamma": bigsar.geocode(image, radiometry="gamma", **options).assign_attrs(target=place[:2]),
        "complex": bigsar.geocode(image, values="complex", **options).assign_attrs(target=place[:2]),
    }


def fingerprint(values):
    """Sums with weights that vary by place, so that neither the values nor their order can change."""
    if values.dtype.kind == "M":
        values = values - np.datetime64("2000-01-01", "ns")
    flat = values.ravel().astype(np.int64 if values.dtype.kind == "m" else values.dtype).astype(complex)
    weights = 1 + np.arange(flat.size) % 7
    total = np.nansum(flat * weights)
    return [
        *values.shape,
        int(np.isnan(flat).sum()),
        float(np.nansum(abs(flat) * weights)),
        total.real,
        total.imag,
    ]


if __name__ == "__main__":
    (HERE / "interface.txt").write_text("\n".join(interface()) + "\n")
    if not (HERE / f"format-{FORMAT}.zip").exists():
        with tempfile.TemporaryDirectory() as folder:
            known = {}
            for kind, dataset in datasets().items():
                bigsar.write(dataset, store := Path(folder, kind))
                opened = bigsar.open(store)
                values = {name: fingerprint(item.values) for name, item in opened.variables.items()}
                known[kind] = {
                    "values": values,
                    "attrs": opened.attrs,
                    "stored": list(xr.open_zarr(store).variables),
                }
            Path(folder, "known.json").write_text(json.dumps(known))
            shutil.make_archive(str(HERE / f"format-{FORMAT}"), "zip", folder)
    if not (HERE / f"parts-{FORMAT}.zip").exists():
        with tempfile.TemporaryDirectory() as folder:
            for kind, tree in bursts().items():
                bigsar.write(tree, Path(folder, f"{kind}.zarr"))
            shutil.make_archive(str(HERE / f"parts-{FORMAT}"), "zip", folder)
    if not (HERE / f"maps-{FORMAT}.zip").exists():
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as other:
            for kind, mapped in maps(Path(other)).items():
                bigsar.write(mapped, Path(folder, f"{kind}.zarr"))
            shutil.make_archive(str(HERE / f"maps-{FORMAT}"), "zip", folder)
