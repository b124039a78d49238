"""Orbit files, written as their specifications have them or as people make them."""

import numpy as np
import pytest

import bigsar
from bigsar import BigsarError
from tests import orbits
from tests.commands import run
from tests.io.read.test_missions import odd_samples, pack
from tests.modes.stripmap.test_orbits import C_BAND
from tests.products import pulses_of
from tests.radars import speckle, write_toml

WHEN, STATES = orbits.circular(np.arange(0, 3000, 10.0))
KEYS = C_BAND | {"look_side": "Right", "start_time": "2020-01-01T00:10:00"}
AXES = ("x", "y", "z", "vx", "vy", "vz")


def elements(state, case=str.lower):
    return "".join(f"<{case(axis)}>{value!r}</{case(axis)}>" for axis, value in zip(AXES, state, strict=True))


def eof(when=WHEN, states=STATES):
    rows = (
        f"<OSV><TAI>TAI={time + np.timedelta64(37, 's')}</TAI>"
        f"<UTC>UTC={time}</UTC>{elements(state, str.upper)}</OSV>"
        for time, state in zip(when, states.tolist(), strict=True)
    )
    header = "<Variable_Header><Ref_Frame>EARTH_FIXED</Ref_Frame></Variable_Header>"
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<Earth_Explorer_File>{header}'
        f"<Data_Block><List_of_OSVs>{''.join(rows)}</List_of_OSVs></Data_Block></Earth_Explorer_File>"
    )


def nisar_xml():
    rows = (
        f"<orbitStateVector><utc>{time}</utc>{elements(state)}</orbitStateVector>"
        for time, state in zip(WHEN, STATES.tolist(), strict=True)
    )
    return f"<orbitEphemeris><orbitStateVectorList>{''.join(rows)}</orbitStateVectorList></orbitEphemeris>"


def table(part=" ", heading="", time=str, number=repr, order=range(7), states=STATES):
    rows = ([time(at), *map(number, state)] for at, state in zip(WHEN, states.tolist(), strict=True))
    return heading + "\n".join(part.join(row[k] for k in order) for row in rows)


FORMS = {
    "EOF": eof,
    "NISAR": nisar_xml,
    "spaces": lambda: table(heading="# state vectors\n\n"),
    "CSV": lambda: table(", ", "time,x,y,z,vx,vy,vz\r\n", lambda at: f'"{at}Z"'.replace("T", " ")),
    "decimal commas": lambda: table(";", number=lambda value: repr(value).replace(".", ",")),
    "columns in another order": lambda: table(
        "\t", "X [m]\tY\tZ\tUTC\tVX\tVY\tVZ\n", order=[1, 2, 3, 0, 4, 5, 6]
    ),
    "further columns": lambda: table(",", "speed,time,x,y,z,vx,vy,vz\n", order=[4, *range(7)]),
    "seconds": lambda: table(time=lambda at: str((at - WHEN[60]) / np.timedelta64(1, "s"))),
    "backwards": lambda: "\n".join(table().split("\n")[::-1]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_form_gives_the_vectors_around_the_scene(form, encoding, tmp_path):
    (path := tmp_path / "orbit").write_text(FORMS[form](), encoding)
    raw = bigsar.open(speckle((64, 64)), KEYS, orbit=path)
    np.testing.assert_array_equal(raw["orbit_time"], WHEN[54:67])
    np.testing.assert_array_equal(np.transpose([raw[f"orbit_{axis}"] for axis in AXES]), STATES[54:67])
    assert raw.attrs["look_side"] == "right" and 7050 < raw.attrs["velocity"][0][1] < 7200


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (
            eof,
            {"start_time": "2020-01-02T00:10:00"},
            "runs from 2020-01-01T00:00:00 to .* scene's time, 2020-01-02",
        ),
        (eof, {"look_side": None}, "add look_side"),
        (eof, {"look_side": "port"}, '"left" or "right"'),
        (eof, {"first_sample_time": 1e-3}, "do not reach the ground"),
        (lambda: eof()[:5000], {}, "not whole XML"),
        (lambda: eof().replace("EARTH_FIXED", "MEAN_DATE"), {}, "Earth-fixed"),
        (lambda: "<html></html>", {}, "holds no state vectors"),
        (lambda: table(states=STATES / 1000), {}, "not km"),
        (lambda: table(order=range(4)), {}, "line 1 has 4 values"),
        (lambda: table().replace("2020-01-01T00:00:10", "noon"), {}, "line 2: 'noon.* is not a time"),
    ],
)
def test_a_wrong_orbit_is_named(text, keys, message, tmp_path):
    (path := tmp_path / "orbit").write_text(text())
    with pytest.raises(BigsarError, match=message):
        bigsar.open(speckle((64, 64)), KEYS | keys, orbit=path)


def test_a_better_orbit_replaces_a_products_own_and_an_images(tmp_path):
    product, _ = pack("nisar", tmp_path, pulses_of(odd_samples((40, 200))))
    when, states = orbits.circular(np.arange(-100, 100, 10.0))
    when = when + (np.datetime64("2007-01-02T00:10") - orbits.EPOCH)
    (path := tmp_path / "precise.EOF").write_text(eof(when, states + np.array([0, 0, 10.0, 0, 0, 0])))
    keys = {"doppler_centroid": 0, "height": 0}
    old, new = (bigsar.focus(bigsar.open(product, keys, orbit=orbit)) for orbit in (None, path))
    # Over the equator, the platform is now 10 m further north, and so is its plane of zero Doppler.
    np.testing.assert_allclose((new["latitude"] - old["latitude"]) * 110_574, 10, atol=0.02)
    assert bigsar.open(old, orbit=path)["latitude"].equals(new["latitude"])


@pytest.mark.slow
def test_the_commands_name_each_cause(tmp_path):
    np.save(tmp_path / "echo.npy", speckle((64, 64)))
    write_toml(tmp_path / "radar.toml", KEYS)
    write_toml(tmp_path / "repeated.toml", KEYS | {"pulse_times": "times.txt"})
    np.savetxt(tmp_path / "times.txt", np.r_[0:30, 29:63] / 1600)
    (tmp_path / "today.EOF").write_text(eof())
    (tmp_path / "yesterday.EOF").write_text(eof(WHEN - np.timedelta64(1, "D")))
    orbits.write_heights(tmp_path / "dem.tif", np.zeros((9, 9)), orbits.Affine(0.1, 0, 50, 0, -0.1, 50))
    for options, message in {
        "radar.toml --orbit yesterday.EOF": "does not cover the scene's time",
        "radar.toml --orbit today.EOF --dem dem.tif": "dem.tif does not cover 100% of the scene",
        "repeated.toml --orbit today.EOF": "repeats at line 30",
    }.items():
        said = run(tmp_path, f"focus echo.npy image --workers 1 --params {options}", 1).stderr
        assert message in said and "Traceback" not in said and not (tmp_path / "image").exists()
