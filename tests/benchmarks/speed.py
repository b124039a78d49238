"""The speed of kernels, as ratios to the FFT floor measured in the same run."""

import time
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import scipy.fft
from sentinel1decoder._sentinel1decoder import decode_single_fdbaq_packet

import bigsar
from bigsar.arrays import MISSING, by_channel
from bigsar.coding.packets import to_image
from bigsar.geometry.radar import Radar
from bigsar.geometry.stripmap import Frame, StripmapGeometry
from bigsar.io.read.coded import codec_of
from bigsar.io.read.missions import baq
from bigsar.kernels.fft import fft_in_place
from bigsar.modes.stripmap.imager import StripmapImager
from bigsar.operators.stripmap.chirp_scaling import ChirpScaling
from bigsar.operators.stripmap.range_doppler import RangeDoppler
from bigsar.priors import find_prior
from bigsar.priors.l1 import L1
from bigsar.solvers import find_solver
from bigsar.solvers.problem import Problem
from bigsar.tiling.graph import SampleWindow
from tests.products import user_data
from tests.radars import C_BAND, multichannel, speckle

RADARSAT = C_BAND | {"chirp_rate": -0.72135e12, "pulse_duration": 41.75e-6}
TILE, SCENE = (4096, 4096), (19432, 9288)


def best_time(function, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def fft_floor():
    """Seconds a sample for one focusing's four scipy.fft passes, in place, on one thread."""
    data = speckle(TILE)

    def passes():
        for function, axis in (
            (scipy.fft.fft, 0),
            (scipy.fft.fft, 1),
            (scipy.fft.ifft, 1),
            (scipy.fft.ifft, 0),
        ):
            function(data, axis=axis, overwrite_x=True)

    return best_time(passes) / data.size


def engines():
    """FFTs in place on one thread: down a frame's columns, and along a block of rows that stays in cache."""

    def ducc0(data, axis):
        c2c = import_module("ducc0").fft.c2c
        return lambda: c2c(data, (axis,), inorm=1, out=data)

    def pyfftw(data, axis):
        plan = import_module("pyfftw").FFTW(data, data, (axis,), planning_timelimit=10)
        return lambda: (plan.execute(), np.multiply(data, data.shape[axis] ** -0.5, out=data))

    preparers = {
        "bigsar": lambda data, axis: lambda: fft_in_place(data, axis),
        "scipy": lambda data, axis: lambda: scipy.fft.fft(data, axis=axis, norm="ortho", overwrite_x=True),
        "numpy": lambda data, axis: lambda: np.fft.fft(data, axis=axis, norm="ortho", out=data),
        "ducc0": ducc0,
        "pyfftw": pyfftw,
    }
    for way, shape, axis, rounds in (("columns", (8640, 2880), 0, 7), ("rows", (16, 2880), 1, 500)):
        data = np.empty(shape, np.complex64)
        jobs = {name: make(data, axis) for name, make in preparers.items() if find_spec(name)}
        data[...] = speckle(shape)  # After FFTW's planning, which overwrites it.
        times = np.min([[best_time(job, 1) for job in jobs.values()] for _ in range(rounds)], axis=0)
        costs = (f"{name} {spent / data.size * 1e9:.1f}" for name, spent in zip(jobs, times, strict=True))
        print(f"FFTs of {way}, ns a sample:", ", ".join(costs))


def within_a_tile(floor):
    geometry = StripmapGeometry.of(Radar.from_mapping(RADARSAT), TILE)
    frame, data = Frame(TILE, (0, 0), geometry.image.origin), speckle(TILE)
    floor *= data.size
    seconds = best_time(lambda: ChirpScaling(geometry, frame).adjoint(data))
    print(f"focusing a 4096² tile: {seconds / floor:.2f} floors")
    echo = speckle(TILE)
    echo[np.random.default_rng(0).random(TILE[0]) > 0.8] = MISSING
    for name in ("admm", "fista", "ist"):
        solver = find_solver(name)(Problem(ChirpScaling(geometry, frame), echo, L1(), TILE, 0.8))
        solver.run(1.0, 2, 0)
        seconds = best_time(lambda solver=solver: solver.run(1.0, 1, 0))
        print(f"one {name} iteration: {seconds / floor:.2f} floors")


def against_the_plain_method():
    """Each job takes turns with single-look chirp scaling and l1, so both meet the same noise."""
    shape = (4320, 4320)  # It divides into looks.
    data, echo = speckle(shape), speckle(shape)
    echo[::5] = MISSING

    def model(algorithm=ChirpScaling):
        geometry = StripmapGeometry.of(Radar.from_mapping(RADARSAT), shape)
        return algorithm(geometry, Frame(shape, (0, 0), geometry.image.origin))

    def iteration(prior="l1", algorithm=ChirpScaling, looks=(1, 1), channels=1, ambiguities=0):
        params = (multichannel(RADARSAT, 0.25, channels) if channels > 1 else RADARSAT) | {
            "antenna_length": 15
        }
        geometry = StripmapGeometry.of(
            Radar.from_mapping(params), shape, looks=looks, ambiguities=ambiguities
        )
        window = SampleWindow(geometry.raw, [(geometry.raw, by_channel(echo, channels))], channels)
        frame = Frame(shape, (0, 0), geometry.image.origin)
        problem = StripmapImager(geometry, algorithm).problem(window, frame, find_prior(prior))
        solver = find_solver("admm")(problem, False)
        solver.run(1.0, 2, 0)
        return lambda: solver.run(1.0, 1, 0)

    def ratio(job, plain):
        ours, theirs = np.min([[best_time(job, 1), best_time(plain, 1)] for _ in range(5)], axis=0)
        return ours / theirs

    focusing = ratio(lambda: model(RangeDoppler).adjoint(data), lambda: model().adjoint(data))
    print(f"range-Doppler focusing: {focusing:.2f} times chirp scaling")
    plain = iteration()
    for name, options in {
        "3 looks": {"looks": (3, 1)},
        "3 × 2 looks": {"looks": (3, 2)},
        "range-Doppler": {"algorithm": RangeDoppler},
        "lq": {"prior": "lq"},
        "adaptive": {"prior": "adaptive"},
        "3 channels": {"channels": 3},
        "one ambiguity on each side": {"ambiguities": 1},
    }.items():
        print(f"an iteration with {name}: {ratio(iteration(**options), plain):.2f} plain ones")


def decoding():
    """One packet of the size and bit rates of a real one, on one thread."""
    line = np.rint(2.5 * speckle((21_558,)))
    data, out = user_data(line, 12, [0, 1, 2] * 29, [20] * 87), np.empty(line.size, np.complex64)
    ours = best_time(lambda: baq.decode(np.frombuffer(data, np.uint8), 12, out), 300)
    theirs = best_time(lambda: decode_single_fdbaq_packet(data, line.size // 2), 300)
    print(
        f"FDBAQ: {ours / line.size * 1e9:.1f} ns a sample, {theirs / ours:.1f} times sentinel1decoder's speed"
    )


def coding(floor):
    """One tile, on one thread."""
    for name, params, bits in (("echoes", RADARSAT, 1), ("echoes", RADARSAT, 5), ("an image", None, 4)):
        codec = codec_of(bigsar.encode(bigsar.open(speckle((1024, 1024)), params), bits_per_sample=bits), "")
        tile = speckle((box := codec.tiles()[0]).shape)
        packet = codec.encode(tile.copy(), box, 1.0)

        def decode(codec=codec, packet=packet, box=box):
            found = codec.decode(packet, box)
            return codec.spectral and to_image(found.samples, found, 0)

        times = best_time(lambda c=codec, t=tile, b=box: c.encode(t.copy(), b, 1.0)), best_time(decode)
        encoding, decoding = np.divide(times, floor * box.size)
        print(f"{name} at {bits} bits: encoding {encoding:.2f} floors, decoding {decoding:.2f}")


def main(folder):
    floor = fft_floor()
    print(f"FFT floor: {floor * 1e9:.1f} ns a sample")
    engines()
    within_a_tile(floor)
    against_the_plain_method()
    decoding()
    coding(floor)
