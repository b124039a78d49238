import numpy as np
import pytest

import bigsar
from bigsar import BigsarError
from tests import vancouver
from tests.metrics import error_db
from tests.modes.stripmap.test_channels import SHORT_C, scene
from tests.radars import SMALL, multichannel
from tests.vancouver import WHOLE

# RADARSAT-1's beam, which spans one and a half PRFs between its nulls.
WIDE = SMALL | {"antenna_length": 2.67}
BRIGHT = {"line": 200.3, "pixel": 80.2}


def focused(raw, **options):
    return bigsar.focus(raw, **options)["image"].values


def ghost_of(image, line):
    """The place of the later ghost of the target on this line, and a box around it."""
    later = np.abs(image)
    later[: int(line) + 50] = 0
    line, pixel = np.unravel_index(later.argmax(), later.shape)
    return {"line": int(line), "pixel": int(pixel)}, np.s_[line - 20 : line + 20, pixel - 20 : pixel + 20]


def energy_db(image, reference):
    return 10 * np.log10(np.sum(np.abs(image) ** 2) / np.sum(np.abs(reference) ** 2))


@pytest.mark.parametrize(
    ("radar", "lines", "line", "phases"),
    [(WIDE, 500, 200.3, (0, 90, 180, 270)), (SHORT_C | {"antenna_length": 15.0}, 1600, 400.3, (0,))],
)
@pytest.mark.slow
def test_a_weak_ship_on_a_ghost_survives(radar, lines, line, phases, report):
    bright = BRIGHT | {"line": line}
    place, box = ghost_of(focused(scene(radar, lines, point=[bright])), line)
    changes, before = [], []
    for phase in phases:
        ship = place | {"amplitude": 0.1, "phase": phase}
        alone = np.abs(focused(scene(radar, lines, point=[ship]))[box]).max()
        raw = scene(radar, lines, point=[bright, ship], noise=0.02)
        changes.append(np.abs(bigsar.reconstruct(raw, ambiguities=1)["image"].values[box]).max() / alone)
        before.append(np.abs(focused(raw)[box]).max() / alone)
    worst = np.abs(20 * np.log10(changes)).max()
    report(worst=worst, focused=np.abs(20 * np.log10(before)).max())
    assert worst < 1


class Soft:
    reach = 0

    def prox(self, image, threshold):
        assert image.ndim == 2
        return image * np.maximum(1 - threshold / np.maximum(np.abs(image), 1e-20), 0)


@pytest.mark.parametrize(
    ("radar", "options", "kept"),
    [
        (WIDE, {}, 1),
        (WIDE, {"algorithm": "rda", "solver": "fista", "window": "hamming:0.8"}, 1),
        (WIDE, {"looks": 2, "range_looks": 2}, 1),
        (WIDE, {"prior": "lq"}, 0.8),
        (WIDE, {"prior": "adaptive"}, 1),
        (WIDE, {"prior": Soft()}, 1),
        (WIDE, {"sparsity": 0.003}, 1),
        (WIDE | {"doppler_centroid": [[40e-6, 110.0], [41.5e-6, 150.0]]}, {}, 0.8),
        (SMALL | {"antenna_length": 2.0}, {}, 1),
        (multichannel(WIDE, 0.1), {}, 1),
        (SMALL | {"beam_bandwidth": 260.0}, {}, 1),
    ],
)
def test_ghosts_are_taken_out_whatever_else_is_used(radar, options, kept, report):
    raw = scene(radar, 510, point=[BRIGHT], noise=0.02)
    shown = {
        key: value for key, value in options.items() if key in ("algorithm", "window", "looks", "range_looks")
    }
    before = focused(raw, **shown)
    after = bigsar.reconstruct(bigsar.subsample(raw, azimuth=kept), ambiguities=1, **options)["image"].values
    line, pixel = np.unravel_index(np.abs(before).argmax(), before.shape)
    step = options.get("looks", 1)
    ghosts, target = (
        np.s_[line + 80 // step : line + 110 // step, pixel - 5 : pixel + 5],
        np.s_[line - 3 : line + 4],
    )
    change, level = energy_db(after[ghosts], before[ghosts]), energy_db(after[target], before[target])
    report(ghost=change, target=level)
    assert change < -6 and abs(level) < 0.5


@pytest.mark.slow
def test_a_second_ambiguity_needs_two():
    radar = SMALL | {"antenna_length": 1.3, "beam_sidelobes": 1, "doppler_centroid": 2200.0}
    raw = scene(radar, 480, point=[BRIGHT], noise=0.002)
    before, second = focused(raw), np.s_[360:440]
    one, two = (
        energy_db(bigsar.reconstruct(raw, ambiguities=k)["image"].values[second], before[second])
        for k in (1, 2)
    )
    assert two < min(one - 2, -4)


def test_tiles_match_one_piece_with_the_ghost_in_another_tile(report):
    raw = scene(WIDE, 900, point=[BRIGHT | {"line": 400.3}], noise=0.02)
    place, box = ghost_of(focused(raw), 400)
    assert 400 < 450 < place["line"] - 20
    whole, tiled = (
        bigsar.reconstruct(raw, ambiguities=1, tile=tile)["image"].values for tile in (WHOLE, (450, 200))
    )
    ghost = energy_db((tiled - whole)[box], focused(raw)[box])
    report(error=error_db(tiled, whole), of_the_ghost=ghost)
    assert error_db(tiled, whole) < -40 and ghost < -20


def test_even_clutter_is_left_in():
    patch = {"line": -200, "pixel": -50, "lines": 1000, "pixels": 260}
    raw = scene(WIDE, patch=[patch], noise=1.0)
    assert abs(energy_db(bigsar.reconstruct(raw, ambiguities=1)["image"], focused(raw))) < 0.1


@pytest.mark.parametrize(
    ("radar", "length"), [(SMALL, 2.0), (SMALL, 2.67), (SMALL, 5.0), (multichannel(SMALL), 2.67)]
)
def test_the_beam_is_estimated_without_antenna_length(radar, length, report):
    patch = {"line": -200, "pixel": 50, "lines": 1900, "pixels": 50, "amplitude": 0.1}
    raw = scene(radar, 1500, patch=[patch], noise=0.5, antenna_length=length, beam_sidelobes=1)
    del raw.attrs["antenna_length"]
    fitted = float(
        bigsar.reconstruct(bigsar.subsample(raw, azimuth=0.8), ambiguities=1)["fitted_antenna_length"]
    )
    report(fitted=fitted)
    assert fitted == pytest.approx(length, rel=0.08)


@pytest.mark.slow
def test_the_ferry_terminals_ghost(real_data, report):
    raw = real_data("ferry")
    before, result = bigsar.focus(raw).compute(), bigsar.reconstruct(raw, ambiguities=1).compute()
    terminal, ghost, sea = vancouver.ferry_levels(result, "image") - vancouver.ferry_levels(before, "image")
    sparse = vancouver.ferry_levels(result, "sparse") - vancouver.ferry_levels(before, "image")
    report(terminal=terminal, ghost=ghost, sea=sea, aasr_gain=sparse[0] - sparse[1])
    assert ghost <= -7 and max(abs(terminal), abs(sea)) <= 0.5
    assert sparse[0] - sparse[1] >= 12


@pytest.mark.parametrize(
    ("count", "message"), [(-1, "whole number"), (1.5, "whole number"), (80, "fewer ambiguities")]
)
def test_impossible_counts_are_refused(ships, count, message):
    with pytest.raises(BigsarError, match=message):
        bigsar.reconstruct(ships, ambiguities=count)
