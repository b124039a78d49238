"""Complex maps: their phase against the scatterers', and interferograms of two passes."""

import shutil

import h5py
import numpy as np
import pytest

import bigsar
from tests.mapped import (
    CARRIER,
    Frame,
    bounds_about,
    closest,
    degrees_of,
    flown,
    hills_about,
    mismatch_db,
    scatterers,
)
from tests.maps.test_places import winnipeg  # noqa: F401
from tests.modes.stripmap.test_orbits import C_BAND
from tests.orbits import earth_fixed, write_table
from tests.radars import C, speckle
from tests.takes import IW1, Flight, Take, write_product

pytestmark = pytest.mark.slow


def two_passes(folder):
    """The second lies 200 m from the first, square to the line of sight."""
    first = flown(folder / "first")
    sight = closest(first, earth_fixed(*Frame(first).middle()))[2]
    across = np.cross(sight, first.motion(0.0, 1))
    return first, flown(folder / "second", shift=200 * across / np.linalg.norm(across))


def looks(values, size):
    rows, columns = (length // size for length in values.shape)
    return values[: rows * size, : columns * size].reshape(rows, size, columns, size).mean(axis=(1, 3))


def test_two_passes_over_hills_of_speckle(tmp_path, report):
    """Their spectra have other centres, and their samples other times and ranges."""
    first, second = two_passes(tmp_path)
    frames = Frame(first), Frame(second, first=-0.0123, near=859_987.7)
    terrain = hills_about(*frames[0].middle()[:2], 25)
    dem, (points, areas) = frames[0].write_dem(tmp_path / "dem.tif", terrain), scatterers(frames[0], terrain)
    amplitudes, options = speckle(areas.shape) * np.sqrt(areas), {"values": "complex", "spacing": 5}
    images = [
        frame.image(frame.focused(points, amplitudes, centres=(centre, 0)))
        for frame, centre in zip(frames, (0.3, 0.33), strict=True)
    ]

    def phases(**ground):
        one, other = (bigsar.geocode(image, **options, **ground)["image"] for image in images)
        product = looks((one * other.conj()).values, 40)
        return np.angle(product[np.isfinite(product)], deg=True)

    found = phases(dem=dem)
    report(cells=found.size, worst=np.abs(found).max(), rms=np.sqrt(np.mean(found**2)), mean=found.mean())
    assert found.size > 80 and np.abs(found).max() < 5 and abs(found.mean()) < 0.5
    assert np.abs(phases(height=0)).max() > 90


def at_targets(images, dem, places):
    """The phase of the interferogram, summed over the main lobe of the target at each place, in degrees."""
    found = []
    for place in places:
        options = {"dem": dem, "values": "complex", "spacing": 1, "bounds": bounds_about(*place[:2], 15)}
        one, other = (bigsar.geocode(image, **options)["image"] for image in images)
        found.append(np.angle((one * other.conj()).sum().values, deg=True))
    return np.array(found)


def test_two_passes_from_raw_echoes(tmp_path, report):
    tracks = two_passes(tmp_path)
    frame = Frame(tracks[0], (400, 100), C / 2 * C_BAND["first_sample_time"], 0.55, 1 / 1600, C / 2 / 32e6)
    terrain = hills_about(*frame.middle()[:2], 25)
    dem = frame.write_dem(tmp_path / "dem.tif", terrain, 0.07)
    places = [
        frame.place(line, 15 + 17.3 * k % 70, terrain) for k, line in enumerate(np.linspace(0, 400, 12))
    ]
    points = [dict(zip(("latitude", "longitude", "height"), place, strict=True)) for place in places]
    scene = C_BAND | {"lines": 1800, "pixels": 256, "beam_bandwidth": 1300, "point": points}
    images = [
        bigsar.focus(
            bigsar.simulate(scene | track.keys | {"doppler_centroid": centroid}), dem=dem, no_check=True
        ).compute()
        for track, centroid in zip(tracks, (300, 450), strict=True)
    ]
    found = at_targets(images, dem, places)
    report(worst=np.abs(found).max(), relief=np.ptp([place[2] for place in places]))
    assert np.abs(found).max() < 2


def test_two_tops_passes_from_packets(tmp_path, report):
    """At a burst's ends the Doppler is 2.5 kHz, so a millimetre along the track is a tenth of a degree."""
    tracks, swath, images = two_passes(tmp_path), IW1.narrow(420, 110), []
    frame = Frame(tracks[0], (2, 2), C / 2 * (swath.near + 100 / swath.rate), 1.8)
    terrain = hills_about(*frame.middle()[:2], 20)
    dem, polar = frame.write_dem(tmp_path / "dem.tif", terrain, 0.22, 1 / 2400), Flight.polar()
    seconds = np.arange(-60, 100, 10)
    takes = [
        Take(
            (swath,),
            2,
            Flight(polar.start, polar.start + seconds.astype("timedelta64[s]"), track.motion(seconds + late)),
            moves=(0,),
        )
        for track, late in zip(tracks, (0, 0.003), strict=True)
    ]
    targets = [
        takes[0].target(cycle, swath, second, 70 + 9 * k, terrain)
        for k, (cycle, second) in enumerate(
            [(0, -1.2), (0, 0), (0, 1.3), (0, 1.36), (1, -1.35), (1, 0.5), (1, 1.2)]
        )
    ]
    for number, take in enumerate(takes):
        product = write_product(tmp_path / f"{number}.SAFE", vv=take.packets(targets))
        images.append(
            bigsar.focus(
                bigsar.open(product, {"doppler_centroid": 0}, orbit=orbit_file(take, tmp_path)), dem=dem
            ).compute()
        )
    found = at_targets(images, dem, [target.place for target in targets])
    report(worst=np.abs(found).max())
    assert np.abs(found).max() < 5


def orbit_file(take, folder):
    """The packets' own state vectors have velocities of 32 bits, which is too coarse for interferometry."""
    seconds = np.arange(-40, 60, 10)
    states = np.hstack([take.flight.motion(seconds, order) for order in (0, 1)])
    return write_table(folder / "precise.txt", take.flight.start + seconds.astype("timedelta64[s]"), states)


@pytest.mark.parametrize(
    ("centres", "attrs"),
    [
        ((0.0, 0.0), {}),
        ((0.42, -0.2), {}),
        ((-2.3, 0.0), {"doppler_centroid": -2.2 * 900}),
        ((0.1, 0), {"processed_azimuth_bandwidth": 720, "processed_range_bandwidth": 0.8 * C / 10}),
    ],
)
def test_values_between_the_samples(centres, attrs, tmp_path, report):
    """The image is a few waves that fill the band, so its value is known everywhere."""
    frame, random = Frame(flown(tmp_path), (130, 150)), np.random.default_rng(0)
    frequencies = np.array(centres) + np.stack(
        [random.permutation(np.linspace(-0.39, 0.39, 40)) for _ in "lp"], axis=1
    )
    amplitudes = np.exp(2j * np.pi * random.random(40))

    def waves(lines, pixels):
        return np.exp(2j * np.pi * np.stack([lines, pixels], axis=-1) @ frequencies.T) @ amplitudes

    image = frame.image(waves(*np.indices(frame.shape)).astype(np.complex64), **attrs)
    mapped = bigsar.geocode(image, height=700, values="complex", spacing=7).compute()
    lines, pixels = frame.indices(*degrees_of(mapped), 700.0)
    expected = waves(lines, pixels) * np.exp(4j * np.pi * (frame.near + pixels * frame.pixel) * CARRIER / C)
    inside = (np.abs(lines - 65) < 48) & (np.abs(pixels - 75) < 58)
    error = 10 * np.log10(np.mean(np.abs(mapped["image"].values - expected)[inside] ** 2) / 40)
    report(error=error)
    assert error < -43


def test_a_nisar_images_own_table_of_centroids_is_used(winnipeg, tmp_path):  # noqa: F811
    """No measurement can tell a centroid from one that is a whole PRF further, and only the phase differs."""
    image, dem, *_ = winnipeg
    shutil.copyfile(image.encoding["source"], path := tmp_path / "squinted.h5")
    with h5py.File(path, "r+") as file:
        table = file["science/LSAR/SLC/metadata/processingInformation/parameters/frequencyA/dopplerCentroid"]
        table[...] = 36.591065135
    plain, squinted = (
        bigsar.geocode(source, dem=dem, values="complex")["image"].values for source in (image, path)
    )
    ramp = image.assign(image=(("line", "pixel"), np.sqrt(np.indices((250, 250), np.float32)[0])))
    lines = bigsar.geocode(ramp, dem=dem, spacing=10)["intensity"].values
    assert abs(np.nanmean(squinted * plain.conj() * np.exp(-2j * np.pi * lines))) > 0.9 * np.nanmean(
        np.abs(plain) ** 2
    )


def test_a_ramp_that_is_not_recorded_is_not_interpolated_through(tmp_path):
    """Such as that of ESA's own bursts. Their intensity can still be mapped, and shows no stripes."""
    frame = Frame(flown(tmp_path))
    narrow = np.fft.ifft(
        np.fft.fft(speckle(frame.shape), axis=0) * (np.abs(np.fft.fftfreq(300)) < 0.33)[:, None], axis=0
    )
    ramped = (narrow * np.exp(1j * np.pi * 0.007 * np.arange(300) ** 2)[:, None]).astype(np.complex64)
    for image in (frame.image(ramped), frame.image(narrow.astype(np.complex64), steering_rate=1.6)):
        with pytest.raises(bigsar.BigsarError, match="Doppler ramp that it does not record"):
            bigsar.geocode(image, height=0, values="complex")
        amplitudes = image.assign(image=np.abs(image["image"]))
        one, other = (bigsar.geocode(each, height=0, spacing=4)["intensity"] for each in (image, amplitudes))
        assert mismatch_db(one, other) < -100


def test_a_spectrum_that_squint_has_skewed_too_far_is_warned_of(tmp_path):
    image = Frame(flown(tmp_path), line_time=1 / 1600).image(
        doppler_centroid=7e4, processed_range_bandwidth=27e6
    )
    with pytest.warns(bigsar.BigsarWarning, match="squint .* skews its spectrum over 1"):
        bigsar.geocode(image, height=0, values="complex")
