import json
import os
from pathlib import Path

import lxml.etree
import numpy as np
import pytest
import rasterio
import sarkit.cphd
import scipy.io
import xarray as xr

import bigsar
from bigsar import BigsarError
from tests import shen
from tests.commands import run
from tests.metrics import assert_plain_zeros, error_db
from tests.radars import C

RADAR = {
    "mode": "spotlight",
    "carrier_frequency": 9.6e9,
    "bandwidth": 6e8,
    "slant_range": 1e4,
    "aperture_angle": 5,
}
POINTS = [
    {"x": 3.1, "y": -7.3, "phase": 40},
    {"x": -6, "y": 4.4, "amplitude": 0.5},
    {"x": 8, "y": 8, "amplitude": 0.3},
]
REFLECTORS = [(-15.60, 21.60), (-27.80, 38.83)]


@pytest.fixture(scope="module")
def history():
    return bigsar.simulate(
        RADAR | {"lines": 96, "pixels": 80, "point": POINTS, "noise": 0.05, "azimuth_angle": 20}
    ).compute()


@pytest.fixture(scope="module")
def gotcha(real_data):
    return bigsar.open(sorted(Path(os.environ["BIGSAR_DATA"], "gotcha").iterdir())[::-1]).compute()


def target(image, x, y):
    spacing = image.attrs["spacing"]
    found = bigsar.quality.point_target(
        image, ((y - float(image["y"][0])) / spacing, (x - float(image["x"][0])) / spacing)
    )
    return (
        found,
        np.array([found["x"] - x, found["y"] - y]),
        spacing * np.array([found[k]["width"] for k in ("range", "azimuth")]),
    )


@pytest.mark.slow
def test_corners_far_beyond_the_plane_wave_limit(report):
    """Plane waves would hold within about 8 m of the centre, and put these targets 5 m from their places."""
    places = [(x, y) for x in (-90.1, 90.3) for y in (-90.2, 89.9)]
    points = [{"x": x, "y": y} for x, y in places]
    raw = bigsar.simulate(
        RADAR | {"lines": 860, "pixels": 640, "slant_range": 1500, "point": points}
    ).compute()
    image = bigsar.focus(raw, spacing=0.22, extent=200, tile=(500, 700)).compute()
    antenna = np.stack([raw[f"antenna_{axis}"] for axis in "xyz"], axis=-1)
    worst = np.zeros(2)
    for x, y in places:
        _, offset, widths = target(image, x, y)
        looks = (antenna - (x, y, 0)) / np.linalg.norm(antenna - (x, y, 0), axis=1, keepdims=True)
        spans = 6e8 * looks[:, 0].mean(), 9.6e9 * np.ptp(looks[:, 1]) * 860 / 859
        cells = C / 2 / np.array(spans)
        worst = np.maximum(worst, [abs(offset / cells).max(), abs(widths / (0.886 * cells) - 1).max()])
    report(cells=worst[0], width=worst[1])
    assert worst[0] < 0.1 and worst[1] < 0.05
    assert error_db(bigsar.focus(raw, spacing=0.22, extent=200)["image"], image["image"]) < -42


def test_phase_energy_and_windows():
    raw = bigsar.simulate(RADAR | {"lines": 96, "pixels": 80, "point": {"x": 3.0, "y": -7.5, "phase": 40}})
    image = bigsar.focus(raw, spacing=0.25).compute()
    assert image["image"].dims == ("y", "x")
    assert np.angle(image["image"].sel(x=3.0, y=-7.5), deg=True) == pytest.approx(40, abs=0.3)
    assert float((abs(image["image"]) ** 2).sum()) == pytest.approx(96 * 80, rel=0.03)
    found, *_ = target(bigsar.focus(raw, window="hamming", spacing=0.2), 3.0, -7.5)
    assert max(found[axis]["pslr_db"] for axis in ("range", "azimuth")) < -35


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"solver": "fista", "prior": "lq"},
        {"sparsity": 0.005, "extent": 20},
        {"prior": "adaptive"},
        {"prior": "dct"},
    ],
)
def test_reconstruct_fills_gaps(history, options, report):
    gappy, grid = bigsar.subsample(history, azimuth=0.5, range=0.6), {"extent": options.get("extent")}
    full = bigsar.focus(history, **grid)["image"]
    before, after = (
        error_db(bigsar.focus(gappy, **grid)["image"], full),
        error_db(bigsar.reconstruct(gappy, **options)["image"], full),
    )
    report(before=before, after=after)
    assert after < before - 6


def test_autofocus_finds_the_errors(history):
    errors = np.random.default_rng(0).uniform(-2, 2, 96)
    blurred = history.assign(echo=history["echo"] * np.exp(1j * errors).astype(np.complex64)[:, None])
    difference = np.unwrap(bigsar.reconstruct(blurred, autofocus=True)["phase_error"].values - errors)
    line = np.polyfit(np.arange(96), difference, 1)
    assert (difference - np.polyval(line, np.arange(96))).std() < 0.06 and abs(line[0]) < 0.02


def test_gotchas_reflectors(gotcha, report):
    image = bigsar.focus(gotcha).compute()
    for place in REFLECTORS:
        _, offset, widths = target(image, *place)
        report(offset=np.hypot(*offset), x_width=widths[0], y_width=widths[1])
        assert np.hypot(*offset) < 0.15 and (widths < 1.1 * np.array([0.33, 0.30])).all()


@pytest.mark.parametrize("kept", [1.0, 0.3])
@pytest.mark.slow
def test_autofocus_on_gotcha(gotcha, kept, report):
    def contrasts(raw, **options):
        image = bigsar.reconstruct(bigsar.subsample(raw, azimuth=kept), extent=100, **options).compute()
        rms = float(np.sqrt((abs(image["image"]) ** 2).mean()))
        return 20 * np.log10([target(image, *place)[0]["amplitude"] / rms for place in REFLECTORS])

    errors = np.exp(1j * np.random.default_rng(1).uniform(-2, 2, (gotcha.sizes["line"], 1))).astype(
        np.complex64
    )
    losses = contrasts(gotcha) - contrasts(gotcha.assign(echo=gotcha["echo"] * errors), autofocus=True)
    report(first=losses[0], second=losses[1])
    assert losses.max() < 1


def save_gotcha(path, raw, **changes):
    fields = {axis: raw[f"antenna_{axis}"].values for axis in "xyz"} | {"r0": raw["reference_range"].values}
    scipy.io.savemat(
        path, {"data": fields | {"fp": raw["echo"].values.T, "freq": raw["frequency"].values} | changes}
    )
    return path


@pytest.mark.slow
def test_several_files_through_the_commands(history, tmp_path):
    for name, part in {"b_HH.mat": slice(40), "a_HH.mat": slice(40, None)}.items():
        save_gotcha(tmp_path / name, history.isel(line=part))
    run(tmp_path, "subsample a_HH.mat b_HH.mat raw.zarr --azimuth 0.7 --workers 1")
    assert json.loads(run(tmp_path, "info raw.zarr --json").stdout)["spotlight"][
        "aperture_deg"
    ] == pytest.approx(5, abs=0.1)
    run(tmp_path, "reconstruct raw.zarr image.zarr --autofocus --spacing 0.25 --extent 20 --workers 1")
    expected = bigsar.reconstruct(
        bigsar.subsample(history, azimuth=0.7), autofocus=True, spacing=0.25, extent=20
    )
    stored = xr.open_zarr(tmp_path / "image.zarr")
    assert stored["phase_error"].shape == (96,) and error_db(stored["image"], expected["image"]) < -40
    assert bigsar.enhance(tmp_path / "image.zarr", prior="tv")["sparse"].dims == ("y", "x")
    bigsar.quicklook(tmp_path / "image.zarr", tmp_path / "image.png")
    assert bigsar.open(tmp_path).sizes["line"] == 96


def test_files_from_different_collections_are_refused(history, tmp_path):
    first, rest = (
        save_gotcha(tmp_path / "a_HH.mat", history.isel(line=slice(40))),
        history.isel(line=slice(40, None)),
    )
    for name, raw, changes, cause in [
        ("b_HH.mat", rest, {"freq": rest["frequency"].values + 1e6}, "frequencies"),
        ("b_VV.mat", rest, {}, "polarisations"),
        ("b_HH.mat", history, {}, "same angles"),
        ("b_HH.mat", rest, {"z": rest["antenna_z"].values + 40}, "different passes"),
    ]:
        with pytest.raises(BigsarError, match=f"not of one collection: .*{cause}"):
            bigsar.open([first, save_gotcha(tmp_path / name, raw, **changes)])


def test_what_makes_no_sense_is_refused_by_name(history, ships):
    for call, message in {
        lambda: bigsar.focus(history, extent=500): "beyond the alias-free",
        lambda: bigsar.focus(history, spacing=-1): "spacing",
        lambda: bigsar.focus(history, looks=2): "looks applies only to stripmap",
        lambda: bigsar.focus(history.drop_vars("antenna_z")): "needs antenna_z",
        lambda: bigsar.focus(history.assign_coords(frequency=history["frequency"] / 1e9)): "GHz",
        lambda: bigsar.reconstruct(ships, autofocus=True): "autofocus applies only to spotlight",
        lambda: bigsar.reconstruct(history, phase=history["echo"].values): "magnitude prior",
        lambda: bigsar.reconstruct(history, spacing=2e-4): "one task",
        lambda: bigsar.open([ships, history]): "joined only to more of its kind",
    }.items():
        with pytest.raises(BigsarError, match=message):
            call()


@pytest.mark.filterwarnings("ignore:.*(read_text|open_text).*:DeprecationWarning")
@pytest.mark.parametrize("sign", [-1, 1])
def test_cphd(history, sign, tmp_path):
    """Written by sarkit, for a scene on the equator at 90° E."""
    sizes = {"TxPos": 3, "RcvPos": 3, "SRPPos": 3, "SC0": 1, "SCSS": 1, "AmpSF": 1}
    formats, starts = {1: "F8", 3: "X=F8;Y=F8;Z=F8;"}, np.cumsum([0, *sizes.values()])
    fields = "".join(
        f"<{name}><Offset>{start}</Offset><Size>{size}</Size><Format>{formats[size]}</Format></{name}>"
        for (name, size), start in zip(sizes.items(), starts, strict=False)
    )
    xml = f"""<CPHD xmlns="http://api.nsgreg.nga.mil/schema/cphd/1.0.1">
    <CollectionID><Classification>U</Classification><ReleaseInfo>U</ReleaseInfo></CollectionID>
    <Global><DomainType>FX</DomainType><SGN>{sign}</SGN></Global><Channel><RefChId>one</RefChId></Channel>
    <Data><SignalArrayFormat>CF8</SignalArrayFormat><NumBytesPVP>96</NumBytesPVP><Channel>
    <Identifier>one</Identifier><NumVectors>96</NumVectors><NumSamples>80</NumSamples>
    <SignalArrayByteOffset>0</SignalArrayByteOffset><PVPArrayByteOffset>0</PVPArrayByteOffset></Channel></Data>
    <PVP>{fields}</PVP></CPHD>"""
    tree = lxml.etree.fromstring(xml).getroottree()
    pulses = np.zeros(96, sarkit.cphd.get_pvp_dtype(tree))
    pulses["SRPPos"] = 0, 6_378_137, 0
    place = pulses["SRPPos"] + np.stack(
        [-history["antenna_x"], history["antenna_z"], history["antenna_y"]], axis=-1
    )
    pulses["TxPos"], pulses["RcvPos"] = (place + np.array([0, 0, way]) for way in (-0.01, 0.01))
    pulses["SC0"], pulses["SCSS"], pulses["AmpSF"] = history["frequency"][0], 6e8 / 80, np.linspace(1, 2, 96)
    signal = (history["echo"].values / pulses["AmpSF"][:, None]).astype(np.complex64)
    with (
        (tmp_path / "a").open("wb") as file,
        sarkit.cphd.Writer(file, sarkit.cphd.Metadata(xmltree=tree)) as writer,
    ):
        writer.write_pvp("one", pulses)
        writer.write_signal("one", signal.conj() if sign > 0 else signal)
    image = bigsar.focus(tmp_path / "a")
    assert error_db(image["image"], bigsar.focus(history)["image"]) < -60
    bigsar.export(image, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        x, y = file.xy(*np.unravel_index(abs(file.read(1)).argmax(), file.shape))
        assert (x, y) == pytest.approx((3.1, -7.3), abs=0.2) and file.crs.to_dict()["lon_0"] == 90
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:-100])
    with pytest.raises(BigsarError, match="truncated"):
        bigsar.open(tmp_path / "a")


@pytest.mark.parametrize("share", [0.3, 0.7])
def test_a_magnitude_keeps_its_level_whatever_is_missing(share):
    found = shen.recover(np.ones((64, 64)), "tv", share, 1.0, known=False)
    assert found.mean() == pytest.approx(1, abs=0.08)


def test_the_zeros_of_sparse_have_no_sign(history):
    image = bigsar.focus(history)
    assert_plain_zeros(bigsar.enhance(image)["sparse"])
    assert_plain_zeros(bigsar.reconstruct(history, threshold=1.0, iterations=3)["sparse"])
