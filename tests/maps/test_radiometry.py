"""Backscatter, layover and shadow, against simulated ground and the geometry of simple shapes."""

import numpy as np
import pytest
import scipy

import bigsar
from tests.mapped import Frame, closest, degrees_of, flown, hills_about, level, scatterers
from tests.orbits import earth_fixed
from tests.radars import speckle


@pytest.fixture(scope="module")
def frame(tmp_path_factory):
    return Frame(flown(tmp_path_factory.mktemp("orbit")))


def ones(frame):
    return frame.image(np.ones(frame.shape, np.float32))


def decibels(values):
    return 10 * np.log10(values)


def incidences(frame, latitude, longitude, heights):
    """On the ellipsoid, in radians."""
    points = earth_fixed(latitude, longitude, heights)
    return np.arccos(
        np.vecdot(closest(frame.track, points)[2], earth_fixed(latitude, longitude, heights + 1) - points)
    )


@pytest.mark.parametrize("ground", ["height", "dem"])
def test_on_level_ground_the_three_differ_by_the_incidence(ground, frame, tmp_path):
    options = {"height": 0} if ground == "height" else {"dem": frame.write_dem(tmp_path / "dem.tif", level)}
    beta, sigma, gamma = (
        bigsar.geocode(ones(frame), radiometry=name, calibration_constant=4, **options).compute()
        for name in ("beta", "sigma", "gamma")
    )
    angle = incidences(frame, *degrees_of(beta), 0.0)
    inside = beta["intensity"].notnull().values
    for mapped, factor in ((beta, 1), (sigma, np.sin(angle)), (gamma, np.tan(angle))):
        assert np.allclose((4 * mapped["intensity"] / factor).values[inside], 1, atol=2e-4)
        assert mapped.attrs["radiometric_level"] == "absolute" and not mapped["layover_shadow"].any()
    assert np.abs(beta["incidence_angle"] - np.degrees(angle)).max() < 1e-3
    relative = bigsar.geocode(ones(frame), **options)
    assert relative.attrs["radiometric_level"] == "relative" and "relative" in relative["intensity"].long_name


@pytest.mark.slow
def test_hills_of_even_gamma_come_out_flat(frame, tmp_path, report):
    """The ground is 3 million scatterers. Speckle is averaged over six images, and then over each slope."""
    terrain = hills_about(*frame.middle()[:2], 25)
    dem, (points, areas) = frame.write_dem(tmp_path / "dem.tif", terrain), scatterers(frame, terrain)
    # A scatterer's image has the energy 1/0.8², and a pixel covers this many m² of the slant plane.
    pixel = frame.pixel * np.linalg.norm(
        earth_fixed(*frame.place(151, 130)) - earth_fixed(*frame.place(150, 130))
    )
    images = [
        frame.focused(points, speckle(areas.shape, seed) * np.sqrt(areas / 2 / pixel) * 0.8)
        for seed in range(6)
    ]
    found = {}
    for name in ("beta", "gamma"):
        maps = [
            bigsar.geocode(frame.image(image), dem=dem, spacing=20, radiometry=name).compute()
            for image in images
        ]
        found[name] = np.mean([mapped["intensity"] for mapped in maps], axis=0)
    latitude, longitude = degrees_of(maps[0])
    heights = terrain(latitude, longitude)
    surface = earth_fixed(latitude, longitude, heights)
    normals = np.cross(np.gradient(surface, axis=0), np.gradient(surface, axis=1))
    local = np.degrees(
        np.arccos(np.vecdot(normals, closest(frame.track, surface)[2]) / np.linalg.norm(normals, axis=-1))
    )
    inside = scipy.ndimage.binary_erosion(np.isfinite(found["gamma"]))
    classes = np.where(inside, np.rint(local / 5), -1)
    used = [k for k in np.unique(classes[inside]) if np.count_nonzero(classes == k) > 100]
    beta, gamma = (decibels(scipy.ndimage.mean(found[name], classes, used)) for name in ("beta", "gamma"))
    report(
        lowest=local[inside].min(),
        highest=local[inside].max(),
        beta=np.ptp(beta),
        gamma=np.ptp(gamma),
        off=np.abs(gamma).max(),
    )
    assert np.ptp(local[inside]) > 48 and np.ptp(beta) > 7 and np.abs(gamma).max() < 0.25


def ridge_about(frame, height, front, back):
    """A ridge along the track through the middle, with these degrees of slope towards the radar and away."""
    middle, near, ahead = (earth_fixed(*frame.place(*at)) for at in ((150, 130), (150, 30), (250, 130)))
    ahead = (ahead - middle) / np.linalg.norm(ahead - middle)
    away = (away := middle - near - ahead * ((middle - near) @ ahead)) / np.linalg.norm(away)

    def distance(latitude, longitude):
        return (earth_fixed(*np.broadcast_arrays(latitude, longitude), 0.0) - middle) @ away

    def terrain(latitude, longitude):
        at = distance(latitude, longitude)
        return np.maximum(height - np.abs(at) * np.tan(np.radians(np.where(at < 0, front, back))), 0)

    return terrain, distance


@pytest.mark.parametrize("spacing", [3, 10, 40])
@pytest.mark.parametrize(
    ("second", "side"), [(600, "right"), (2300, "right"), (600, "left"), (1440, "right")]
)
def test_a_steep_ridge(second, side, spacing, tmp_path):
    """Its face lies over the plain before it and its own back, and it casts a shadow on the plain behind."""
    frame = Frame(flown(tmp_path, second, side), (300, 260))
    height, front, back = 200.0, 55.0, 70.0
    terrain, distance = ridge_about(frame, height, front, back)
    latitude, longitude, _ = frame.middle()
    dem = frame.write_local_dem(tmp_path / "dem.tif", terrain, 1200, 6)
    options = {
        "crs": frame.local(),
        "bounds": (-480, -480, 480, 480),
        "spacing": spacing,
        "radiometry": "gamma",
    }
    mapped = bigsar.geocode(ones(frame), dem=dem, **options).compute()
    at, angle = distance(*degrees_of(mapped)), float(incidences(frame, latitude, longitude, 0.0))
    cot, (front, back) = 1 / np.tan(angle), np.radians([front, back])
    foot = height / np.tan(front)
    layover = (-height * cot, (height * cot - foot) / (1 + np.tan(back) * cot))
    shadow, blur = (0, height / cot), 0.75 * spacing + 12
    for bit, (start, stop) in ((2, layover), (1, shadow)):
        flagged = (mapped["layover_shadow"].values & bit) > 0
        assert flagged[(at > start + blur) & (at < stop - blur)].all()
        assert not flagged[(at < start - blur) | (at > stop + blur)].any()

    # In layover, the lit areas of the plain and of the face add up. The back is in shadow.
    area = mapped["illuminated_area"].values
    both = cot + 1 / np.tan(front - angle)
    for start, stop, expected in (
        (-450, layover[0], cot),
        (layover[0], -foot, both),
        (-foot, 0, both),
        (shadow[1], 450, cot),
        (layover[1], shadow[1], 0),
    ):
        own = area[(at > start + blur) & (at < stop - blur)]
        assert np.abs(own - expected).max(initial=0) <= 0.15 * expected, (
            start,
            stop,
            own.min(),
            own.max(),
            expected,
        )
    assert np.isnan(mapped["intensity"].values[area == 0]).all() and (area == 0).any()


@pytest.mark.parametrize("spacing", [4, 15, 50, 300])
def test_a_point_keeps_its_energy_wherever_it_lies_in_a_cell(spacing, frame):
    energies, ground = (
        [],
        np.linalg.norm(
            np.cross(
                *(
                    earth_fixed(*frame.place(*at)) - earth_fixed(*frame.place(150, 130))
                    for at in ((151, 130), (150, 131))
                )
            )
        ),
    )
    for line, pixel in np.random.default_rng(0).uniform(-10, 10, (5, 2)) + np.array([150, 130]):
        values = np.outer(
            *(
                np.sinc(0.8 * (np.arange(length) - at))
                for length, at in zip(frame.shape, (line, pixel), strict=True)
            )
        )
        mapped = bigsar.geocode(
            frame.image(values.astype(np.complex64)), height=0, spacing=spacing, crs=frame.local()
        )
        energies.append(float(mapped["intensity"].sum()) * spacing**2 / (ground * np.square(values).sum()))
    assert np.abs(decibels(energies)).max() < 0.1


def test_a_coarse_grid_does_not_alias(frame):
    """Stripes that a sample in each cell would show at their full depth are averaged away."""
    stripes = np.sqrt(1 + np.cos(2 * np.pi * np.arange(260) / 4.3) + np.zeros((300, 1))).astype(np.float32)
    mapped = bigsar.geocode(frame.image(stripes), height=0, spacing=150).compute()
    inside = scipy.ndimage.binary_erosion(mapped["intensity"].notnull())
    assert np.abs(mapped["intensity"].values[inside] - 1).max() < 0.06

    # Speckle falls as the samples in a cell say.
    mapped = bigsar.geocode(frame.image(), height=0, spacing=60).compute()
    values = mapped["intensity"].values[scipy.ndimage.binary_erosion(mapped["intensity"].notnull())]
    samples = 300 * 260 / mapped["intensity"].count()
    assert 0.85 < values.mean() ** 2 / values.var() / samples < 1.35


@pytest.mark.parametrize(("values", "spacing"), [("intensity", 5), ("intensity", 30), ("complex", 5)])
@pytest.mark.parametrize("kind", [np.complex64, np.float32])
def test_missing_samples_are_nan_and_do_not_dim_their_neighbours(kind, values, spacing, frame):
    if (kind, values) == (np.float32, "complex"):
        with pytest.raises(bigsar.BigsarError, match="no phase"):
            bigsar.geocode(ones(frame), height=0, values=values)
        return
    samples = np.ones(frame.shape, kind)
    samples[100:160, 80:150], samples[30, 30] = np.nan, np.inf
    mapped = bigsar.geocode(frame.image(samples), height=0, spacing=spacing, values=values).compute()
    found = mapped["intensity"].values if values == "intensity" else np.abs(mapped["image"].values) ** 2
    lines, pixels = frame.indices(*degrees_of(mapped), 0.0)
    beyond = np.maximum(np.abs(lines - 129.5) - 30, np.abs(pixels - 114.5) - 35)
    within = np.maximum(np.abs(lines - 149.5) - 150, np.abs(pixels - 129.5) - 130) < -1.5
    assert np.isnan(found[beyond < -1]).all() and np.isnan(found[(beyond > 1.5) & within]).sum() < 6
    assert np.isnan(mapped["incidence_angle"].values[beyond < -1]).all()
    near = found[(beyond < 4) & np.isfinite(found)]
    assert abs(near.mean() - 1) < (0.05 if kind == np.complex64 else 1e-5)


def test_a_despeckled_image_is_not_interpolated_by_its_phase(frame):
    """Its amplitude is smooth, and its phase is still the speckle's."""
    image = frame.image()
    image["sparse"] = (image["image"] / np.abs(image["image"])).assign_attrs(long_name="regularised solution")
    for source, options in ((image, {"variable": "sparse"}), (image.assign(image=image["sparse"]), {})):
        found = bigsar.geocode(source, height=0, spacing=4, **options)["intensity"].values
        assert np.nanmax(np.abs(found - 1)) < 1e-4
