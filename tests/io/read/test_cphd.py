"""CPHD as real collectors write it, packed by sarkit. The target is 12 m east and 20 m south."""

import lxml.etree
import numpy as np
import pytest
import sarkit.cphd

import bigsar
from tests.metrics import error_db
from tests.radars import C

pytestmark = pytest.mark.filterwarnings("ignore:.*(read_text|open_text).*:DeprecationWarning")
SIZES = {"TxPos": 3, "RcvPos": 3, "SRPPos": 3, "SC0": 1, "SCSS": 1, "TDTropoSRP": 1, "SIGNAL": 1}
PULSES = SAMPLES = 128
# Earth-fixed: the scene's centre; the antenna from there; half its path; and the targets from the centre.
ON_THE_EQUATOR = np.array([6_378_137.0, 0, 0]), [5e5, -4e5, 0], [0, 0, 4e3], [[0, 12, -20]]


def write(
    path, sign=-1, collector="X", wander=0.0, stretch=0.0, delay=0.0, flagged=(), geometry=ON_THE_EQUATOR
):
    """The samples always have the sign −1. `wander` and `stretch` move the frequencies, in samples."""
    formats = {name: "X=F8;Y=F8;Z=F8;" if size > 1 else "F8" for name, size in SIZES.items()} | {
        "SIGNAL": "I8"
    }
    fields = "".join(
        f"<{name}><Offset>{start}</Offset><Size>{size}</Size><Format>{formats[name]}</Format></{name}>"
        for (name, size), start in zip(SIZES.items(), np.cumsum([0, *SIZES.values()]), strict=False)
    )
    xml = f"""<CPHD xmlns="http://api.nsgreg.nga.mil/schema/cphd/1.0.1"><CollectionID>
    <CollectorName>{collector}</CollectorName><Classification>U</Classification><ReleaseInfo>U</ReleaseInfo>
    </CollectionID><Global><DomainType>FX</DomainType><SGN>{sign}</SGN>
    <Timeline><CollectionStart>2024-03-01T10:00:00Z</CollectionStart></Timeline></Global>
    <Channel><RefChId>one</RefChId><Parameters><Identifier>one</Identifier><Polarization>
    <TxPol>V</TxPol><RcvPol>V</RcvPol></Polarization></Parameters></Channel>
    <Data><SignalArrayFormat>CF8</SignalArrayFormat>
    <NumBytesPVP>104</NumBytesPVP><Channel><Identifier>one</Identifier><NumVectors>{PULSES}</NumVectors>
    <NumSamples>{SAMPLES}</NumSamples><SignalArrayByteOffset>0</SignalArrayByteOffset>
    <PVPArrayByteOffset>0</PVPArrayByteOffset></Channel></Data><PVP>{fields}</PVP></CPHD>"""
    tree, along = lxml.etree.fromstring(xml).getroottree(), np.linspace(-1, 1, PULSES)
    vectors, (centre, middle, half, targets) = np.zeros(PULSES, sarkit.cphd.get_pvp_dtype(tree)), geometry
    antenna = centre + middle + np.outer(along, half)
    vectors["SRPPos"], vectors["TxPos"], vectors["RcvPos"], vectors["SIGNAL"] = centre, antenna, antenna, 1
    vectors["SC0"], vectors["SCSS"] = 9.5e9 + 1.5e6 * wander * along, 1.5e6 * (1 + stretch / SAMPLES * along)
    vectors["TDTropoSRP"] = delay * (1 + 0.002 * along**2)
    near, *others = (np.linalg.norm(antenna - centre - place, axis=1) for place in (0, *targets))
    frequency = vectors["SC0"][:, None] + vectors["SCSS"][:, None] * np.arange(SAMPLES)
    signal = sum(
        np.exp(-2j * np.pi * frequency * (2 * (far - near) / C + vectors["TDTropoSRP"])[:, None])
        for far in others
    )
    for line in flagged:
        vectors["SIGNAL"][line], signal[line] = 0, 0
        for name in ("TxPos", "RcvPos", "SRPPos", "SC0", "TDTropoSRP"):
            vectors[name][line] = np.nan
    with path.open("wb") as file, sarkit.cphd.Writer(file, sarkit.cphd.Metadata(xmltree=tree)) as writer:
        writer.write_pvp("one", vectors)
        writer.write_signal("one", signal.astype(np.complex64))
    return path


@pytest.mark.parametrize(
    ("quirk", "limit"),
    [
        ({"sign": 1, "collector": "Capella-8"}, -100),
        ({"wander": 0.3}, -35),
        ({"stretch": 0.3}, -35),
        ({"delay": 25e-9}, -50),
        ({"flagged": (0, 1, 64)}, -15),
    ],
    ids=str,
)
def test_the_image_is_that_of_the_plain_file(quirk, limit, tmp_path):
    plain, found = (
        bigsar.focus(write(tmp_path / name, **quirks), extent=60, spacing=0.5)["image"].compute()
        for name, quirks in (("plain", {}), ("quirky", quirk))
    )
    peak = found.isel(abs(found).argmax(...))
    assert (peak["x"], peak["y"]) == (12, -20) and np.angle(peak, deg=True) == pytest.approx(0, abs=1)
    assert error_db(found, plain) < limit
