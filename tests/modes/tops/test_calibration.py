"""The elevation pattern and the range loss, held to what ESA's own processor recorded."""

import os
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bigsar
from bigsar import BigsarError
from tests import orbits
from tests.radars import C
from tests.takes import IW1, IW2, IW3, Flight, Take, response, write_product


@pytest.fixture(scope="module")
def aux_cal(real_data):
    [path] = Path(os.environ["BIGSAR_DATA"], "sentinel1-metadata").glob("S1A_AUX_CAL*.zip")
    return path


def annotated_pattern(annotation, time):
    """The height that ESA took near this time, and its two-way pattern as a function of range."""
    records = annotation.findall(".//antennaPatternList/antennaPattern")
    record = min(records, key=lambda item: abs(np.datetime64(item.findtext("azimuthTime")) - time))
    delays, values = (
        np.array(record.findtext(tag).split(), float) for tag in ("slantRangeTime", "elevationPattern")
    )
    return float(record.findtext("terrainHeight")), lambda distance: np.interp(
        2 * distance / C, delays, values.view(complex)
    )


def test_equal_targets_come_out_equal_at_all_ranges_of_all_sub_swaths(aux_cal, tmp_path, report):
    """Their echoes have ESA's annotated pattern, which bigsar does not read, and fall with range squared."""
    annotations = {item.findtext(".//swath"): item for item in orbits.annotations()}
    energies, phases, echoes = [], [], []
    for whole, further in ((IW1, 300), (IW1, 6000), (IW1, 11_500), (IW2, 7000), (IW3, 300), (IW3, 12_000)):
        swath, esa = whole.narrow(300, 110, further), annotations[whole.name]
        take = Take((swath,), 1, Flight.annotated(esa, 4), (0,))
        height, pattern = annotated_pattern(esa, take.flight.start - np.timedelta64(1, "s"))
        targets = [
            take.target(0, swath, second, 40, lambda *_, height=height: height) for second in (-1.2, 0.1)
        ]
        distance = targets[0].slant_range
        factor = (
            np.sqrt(abs(gain := pattern(distance)) / 1e14)
            * np.exp(1j * np.angle(gain))
            * (800e3 / distance) ** 2
        )
        dimmed = [replace(target, reflectivity=target.reflectivity * factor) for target in targets]
        raw = bigsar.open(write_product(tmp_path, vv=take.packets(dimmed)), {"height": height})
        image = bigsar.focus(raw, calibration=aux_cal).compute()
        found = [response(image, take, swath, target) for target in targets]
        energies, phases = (
            energies + [one["energy"] for one in found],
            phases + [one["phase"] for one in found],
        )
        echoes.append(20 * np.log10(abs(factor)))
    report(
        echoes=np.ptp(echoes), spread=np.ptp(energies), level=np.mean(energies), phase=np.abs(phases).max()
    )
    assert (
        np.ptp(echoes) > 3
        and np.ptp(energies) < 0.3
        and abs(np.mean(energies)) < 0.3
        and np.abs(phases).max() < 3
    )

    # A solver's x and its λ have the calibrated image's units.
    result = bigsar.reconstruct(
        bigsar.subsample(raw, azimuth=0.9), calibration=aux_cal, threshold=2
    ).compute()
    assert (
        bigsar.quality.compare(result, image)["error_db"] < -18
        and 0.5 < abs(result["sparse"]).max() / abs(image["image"]).max() < 2
    )


def test_the_file_is_read_however_it_was_saved_and_a_wrong_one_is_refused(aux_cal, tmp_path):
    take = Take((IW1.narrow(64, 110),), 1)
    product = write_product(
        tmp_path / "product", vv=take.packets(payloads=lambda *_: (0, [bytes(160)] * 1400))
    )
    raw = bigsar.open(product, {"doppler_centroid": 0})
    zipfile.ZipFile(aux_cal).extractall(tmp_path)
    [xml] = tmp_path.glob("*/data/*.xml")
    (windows := tmp_path / "saved.xml").write_bytes(
        b"\xef\xbb\xbf" + xml.read_bytes().replace(b"\n", b"\r\n")
    )
    digests = {
        bigsar.focus(raw, calibration=name).attrs["calibration"]
        for name in (aux_cal, xml, xml.parents[1], windows)
    }
    assert len(digests) == 1
    (cut := tmp_path / "cut.xml").write_bytes(xml.read_bytes()[:50_000])
    for source, name, message in [
        (raw, cut, "not a whole calibration file"),
        (raw, xml.parents[1] / "manifest.safe", "not a whole calibration file"),
        (raw, product, "not a whole calibration file"),
        (raw, tmp_path / "absent", "does not exist"),
        (raw.assign_attrs(swath="IW9"), xml, "no pattern for the swath IW9"),
        (bigsar.open(raw, {"velocity": 7200}), xml, "needs the orbit"),
    ]:
        with pytest.raises(BigsarError, match=message):
            bigsar.focus(source, calibration=name)
