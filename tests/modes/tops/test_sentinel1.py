"""From packets of exact echoes to the image, held to theory and to ESA's annotations."""

import os
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import bigsar
from tests import orbits
from tests.products import CLOCK
from tests.radars import C, speckle
from tests.takes import (
    EW1,
    IW1,
    IW2,
    IW3,
    SMALL_IW,
    WAVELENGTH,
    Flight,
    Take,
    bypass,
    response,
    write_product,
)

EW_CYCLE = round(3.038378 * CLOCK)


@pytest.fixture(scope="module")
def annotations(real_data):
    found = {item.findtext(".//swath"): item for item in orbits.annotations()}
    [path] = Path(os.environ["BIGSAR_DATA"], "sentinel1-metadata").glob("s1a-ew1*.xml")
    return found | {"EW1": ElementTree.parse(path).getroot()}


def spread_targets(take, swath, end):
    """At the middles and ends of bursts and on a join, from the nearest whole echo to the furthest."""
    last = swath.samples - swath.pulse / CLOCK * swath.rate - 30 + min(take.moves) / CLOCK * swath.rate
    pixels = np.linspace(2, last, 4)[[0, 3, 1, 3, 0, 3, 0, 2]]
    places = [(0, 0.1), (0, -0.2), (0, -end), (0, end), (1, end), (2, -end), (2, 0), (2, end)]
    return [
        take.target(
            cycle % take.cycles,
            swath,
            second + cycle // take.cycles * -0.3 * np.sign(second),
            pixel + 0.37 * k,
        )
        for k, ((cycle, second), pixel) in enumerate(zip(places, pixels, strict=True))
    ]


def worst(image, take, swath, targets, others):
    """The largest errors of these targets, and the strongest ghost in dB."""
    found = [response(image, take, swath, target) for target in targets]
    errors = {key: max(abs(one[key] - ("width" in key)) for one in found) for key in list(found[0])[:5]}
    power, seconds = np.abs(image["image"].values) ** 2, image["azimuth_time"].values - take.flight.start
    seconds, ranges = seconds / np.timedelta64(1, "s"), image["slant_range_time"].values * C / 2
    peak = power.max()
    for target in others:  # This far out, sidelobes have fallen below any ghost.
        lines, pixels = np.abs(seconds - target.second) < 0.06, np.abs(ranges - target.slant_range) < 250
        power[np.ix_(lines, pixels)] = 0
    return errors | {
        "peak": np.ptp([one["peak"] for one in found]),
        "ghost": 10 * np.log10(power.max() / peak),
    }


def assert_sharp(errors):
    assert errors["along"] < 0.1 and errors["across"] < 0.05 and errors["phase"] < 2
    assert errors["azimuth_width"] < 0.015 and errors["range_width"] < 0.015
    assert errors["peak"] < 0.3 and errors["ghost"] < -25


def check_take(folder, take, end, report):
    targets = {swath: spread_targets(take, swath, end) for swath in take.swaths}
    product = write_product(
        folder / "product.SAFE", vv=take.packets(every := [at for own in targets.values() for at in own])
    )
    for swath in take.swaths:
        image = bigsar.focus(product, swath=swath.name).compute()
        report(
            centroid=np.ravel(image.attrs["doppler_centroid"])[-1],
            **(errors := worst(image, take, swath, targets[swath], every)),
        )
        assert_sharp(errors)


def test_three_cycles_of_iw_on_a_made_up_orbit(tmp_path, report):
    check_take(tmp_path, Take(SMALL_IW, 3, moves=(0, -20, -30), squint=-2e-4), 1.379, report)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_three_cycles_of_whole_iw_swaths_on_the_real_orbit(tmp_path, annotations, report):
    check_take(tmp_path, Take((IW1, IW2, IW3), 3, Flight.annotated(annotations["IW1"])), 1.379, report)


@pytest.mark.slow
def test_a_whole_ew1_burst_on_the_real_orbit(tmp_path, annotations, report):
    take = Take((EW1,), 1, Flight.annotated(annotations["EW1"]), (0,), cycle_ticks=EW_CYCLE)
    check_take(tmp_path, take, 1.56, report)


@pytest.mark.parametrize("ground", ["level", "height", "dem"])
def test_a_target_in_the_overlap_has_one_phase_in_both_bursts(ground, tmp_path, report):
    """At a burst's end a height that is 100 m off turns the phase by 5°."""
    swath = IW1.narrow(420, 110)
    take, options = Take((swath,), 2, moves=(0,)), {}
    terrain = {"level": lambda *_: 0.0, "height": lambda *_: 1800.0, "dem": orbits.mountains}[ground]
    targets = [
        take.target(0, swath, 1.379 + late, 20 + 70 * k, terrain) for k, late in enumerate((-0.05, 0, 0.05))
    ]
    product = write_product(tmp_path / "product.SAFE", vv=take.packets(targets))
    raw = bigsar.open(product, {"height": 1800} if ground == "height" else None)
    if ground == "dem":
        flown = orbits.Pass(tmp_path, orbits.circular(np.arange(0, 1200, 60.0)), 600)
        options["dem"] = flown.write_dem(
            tmp_path / "dem.tif", terrain, (-2, 6), (799e3, 803e3), step=1 / 3600
        )
    first, second = (bigsar.focus(raw, burst=burst, **options).compute() for burst in (0, 1))
    found = np.array(
        [[list(response(image, take, swath, at).values()) for at in targets] for image in (first, second)]
    )
    report(
        along=np.abs(found[..., 0]).max(),
        phase=np.abs(found[..., 2]).max(),
        apart=np.ptp(found[..., 2], axis=0).max(),
    )
    assert (
        np.abs(found[..., 0]).max() < 0.1
        and np.abs(found[..., 2]).max() < 1
        and np.ptp(found[..., 2], axis=0).max() < 1
    )

    # Both lie on the lattice of the joined image, which has the very same pixels.
    joined = bigsar.focus(raw, **options).swap_dims(line="azimuth_time").compute()
    for number, image in enumerate((first, second)):
        own = joined["image"].isel(azimuth_time=joined["burst"].values == number)
        alone = image.swap_dims(line="azimuth_time")["image"].sel(azimuth_time=own["azimuth_time"])
        assert np.abs(alone.values - own.values).max() < 3e-3 * np.abs(own.values).max()


@pytest.mark.parametrize("second", [1.3, 1.38, 1.45, -1.55])
def test_a_lone_target_at_a_bursts_end_does_not_mislead_the_centroid(second, tmp_path):
    """Further in, the burst then has only its ghosts, whose centroid lies half a PRF off."""
    take = Take((swath := IW2.narrow(200, 110),), 2, moves=(0,))
    product = write_product(tmp_path, vv=take.packets([take.target(int(second < 0), swath, second, 20)]))
    assert np.abs(np.ravel(bigsar.focus(product).attrs["doppler_centroid"])).max() < 25


@pytest.mark.parametrize("swath", [IW1, IW2, IW3, EW1], ids=lambda swath: swath.name)
def test_the_bursts_agree_with_esas_annotation(swath, annotations, tmp_path, report):
    """Only the headers matter here, so each packet is cut to its least, and nothing is focused."""
    esa = annotations[swath.name]
    take = Take(
        (swath,), 3, Flight.annotated(esa, 3), (0,), cycle_ticks=EW_CYCLE if swath is EW1 else 103_531_157
    )
    product = write_product(
        tmp_path, vv=take.packets(payloads=lambda *_: (12, [bytes(swath.samples // 2 + 400)] * 1600))
    )
    height = np.mean([float(item.findtext("value")) for item in esa.iter("terrainHeight") if len(item)])
    centroid = np.mean([float(item.text.split()[0]) for item in esa.iter("dataDcPolynomial")])
    raw = bigsar.open(product, {"height": height, "doppler_centroid": centroid})
    ours = [bigsar.focus(raw, burst=burst) for burst in range(3)]
    interval = float(esa.findtext(".//azimuthTimeInterval"))
    assert np.diff(ours[0]["azimuth_time"]).mean().astype(float) == pytest.approx(1e9 * interval, abs=1)
    assert 1 / np.diff(ours[0]["slant_range_time"]).mean() == pytest.approx(
        float(esa.findtext(".//rangeSamplingRate"))
    )

    def valid(burst):
        lines = np.flatnonzero(np.array(burst.findtext("firstValidSample").split(), int) >= 0)[[0, -1]]
        return (np.datetime64(burst.findtext("azimuthTime")) - take.flight.start) / np.timedelta64(
            1, "s"
        ) / interval + lines

    theirs = np.array([valid(burst) for burst in esa.findall(".//burstList/burst")])
    own = np.array(
        [
            (image["azimuth_time"].values[[0, -1]] - take.flight.start) / np.timedelta64(1, "s") / interval
            for image in ours
        ]
    )
    lines, overlap = (
        [(ends[:, 1] - ends[:, 0] + 1).mean() for ends in (own, theirs)],
        [(ends[:-1, 1] - ends[1:, 0] + 1).mean() for ends in (own, theirs)],
    )

    image, rates = ours[1], esa.findall(".//azimuthFmRate")
    nearest = min(
        rates,
        key=lambda rate: abs(np.datetime64(rate.findtext("azimuthTime")) - image["burst_time"].values[0]),
    )
    terms = np.array(nearest.findtext("azimuthFmRatePolynomial").split(), float)
    fm_rate = np.polyval(terms[::-1], image["slant_range_time"].values - float(nearest.findtext("t0")))
    speed = np.linalg.norm([float(esa.findall(f".//orbit/velocity/{axis}")[8].text) for axis in "xyz"])
    sweep = 2 * speed * np.radians(float(esa.findtext(".//azimuthSteeringRate"))) / WAVELENGTH
    errors = {
        "lines": lines[0] / lines[1] - 1,
        "overlap": overlap[0] / overlap[1] - 1,
        "fm_rate": np.abs(image["fm_rate"].values / fm_rate - 1).max(),
        "centroid_rate": np.abs(image["centroid_rate"].values / (sweep / (1 - sweep / fm_rate)) - 1).max(),
    }
    report(ours=lines[0], esa=lines[1], shift=(own - theirs[3:6]).mean(), **errors)
    assert abs(errors["lines"]) < 0.002 and abs(errors["overlap"]) < 0.02
    assert max(errors["fm_rate"], errors["centroid_rate"]) < 5e-4
    assert np.abs(own - theirs[3:6]).max() < 10


@pytest.mark.parametrize(
    "swath",
    [IW1.narrow(400, 110), pytest.param(IW2.narrow(5000), marks=[pytest.mark.slow, pytest.mark.exhaustive])],
    ids=["short pulse", "whole pulse"],
)
def test_ships_are_recovered_with_a_tenth_of_the_packets_lost(swath, tmp_path, report):
    take, random = Take((swath,), 2, moves=(0,)), np.random.default_rng(1)
    room = swath.samples - swath.pulse / CLOCK * swath.rate - 60
    ships = [
        replace(take.target(0, swath, second + later, pixel + further), reflectivity=12 * speckle((1,), k)[0])
        for k, (second, pixel) in enumerate(random.uniform((-1.4, 15), (4.1, room), (10, 2)))
        for later, further in random.normal(0, (0.002, 5), (3, 2))
    ]

    def payloads(cycle, swath):
        echo = take.echoes(cycle, swath, ships)
        return 0, bypass(echo + speckle(echo.shape, cycle))

    packets = list(take.packets(payloads=payloads))
    whole = bigsar.focus(write_product(tmp_path / "whole", vv=packets)).compute()
    gappy = write_product(
        tmp_path / "gappy",
        lambda *at: random.random() > 0.1 and at[2] not in (swath.rank, swath.packets - 1),
        vv=packets,
    )
    raw = bigsar.open(gappy)
    plain, solved = (
        bigsar.quality.compare(verb(raw), whole)["error_db"] for verb in (bigsar.focus, bigsar.reconstruct)
    )
    report(focus=plain, reconstruct=solved)
    assert solved < plain - 8
