"""Other libraries on the same echoes, in memory. Each gives the seconds of one focusing or one iteration."""

import contextlib
import io
from types import SimpleNamespace

import numpy as np
import scipy.fft

from tests.benchmarks.speed import RADARSAT, best_time
from tests.radars import C, speckle

NEAR = RADARSAT["first_sample_time"] * C / 2


def fastsar(echo):
    from fastsar import stripmap

    radar = SimpleNamespace(**RADARSAT)
    squint = np.arcsin(radar.doppler_centroid * C / radar.carrier_frequency / (2 * radar.velocity))
    band = abs(radar.chirp_rate) * radar.pulse_duration
    chirp = radar.carrier_frequency, band, radar.pulse_duration, radar.range_sampling_rate
    track = radar.prf, radar.velocity, NEAR + 1e4, 15.0, squint
    params = stripmap.StripParams(*chirp, *track, *echo.shape, radar.first_sample_time, 0.0)
    return min(
        best_time(lambda name=name: np.asarray(stripmap.focus_stripmap(echo, params, name)[0]), 2)
        for name in ("rda", "omegak")
    )


def azayaka(echo):
    """It focuses only as a method of its CEOS reader, so this stands in for a product on a circular orbit."""
    lines, pixels = echo.shape
    product = SimpleNamespace(
        signal=echo,
        set_geometory=lambda **options: None,
        NUM_SIGNAL_RECORD=lines,
        NUM_APERTURE_SAMPLE=lines,
        NUM_PIXEL=pixels,
        DIS_NEAR_RANGE=NEAR,
        DIS_ELLIPSOID_RADIUS=6.378e6,
        DIS_ELLIPSOID_SHORT_RADIUS=6.357e6,
        FREQ_AD_SAMPLE=RADARSAT["range_sampling_rate"],
        FREQ_PULSE_REPETITION=RADARSAT["prf"],
        LAMBDA=C / RADARSAT["carrier_frequency"],
        SOL=C,
        DIGIT4=1000.0,
        TIME_DAY_SEC=86400.0,
        TIME_SHIFT=0.0,
        TIME_OBS_START_DAY=0,
        TIME_OBS_START_MSEC=0,
        TIME_OBS_END_DAY=0,
        TIME_OBS_END_MSEC=1000 * lines / RADARSAT["prf"],
        TIME_PLUSE_DURATION=RADARSAT["pulse_duration"],
        range_pulse_amplitude2=-RADARSAT["chirp_rate"],
        func_intp_orbit_x_recode_time=lambda time: 7.17e6 * np.cos(1.04e-3 * time),
        func_intp_orbit_y_recode_time=lambda time: 1e5 + 0 * time,
        func_intp_orbit_z_recode_time=lambda time: 7.17e6 * np.sin(1.04e-3 * time),
    )
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        from azayaka.fileformat import CEOS_PALSAR_L10_RAW

        return best_time(lambda: CEOS_PALSAR_L10_RAW.execute_focus(product, RADARSAT["velocity"]), 2)


def _chirp_scaling(echo):
    """G and its adjoint as a numpy user would write them, with three ready phase tables and scipy's FFTs."""
    tables = [np.exp(1j * speckle(echo.shape, seed).real) for seed in range(3)]
    conjugates, mask = [table.conj() for table in reversed(tables)], ~np.isnan(echo)

    def chain(data, factors):
        data = scipy.fft.fft(data.reshape(echo.shape), axis=0, norm="ortho")
        steps = (scipy.fft.fft, 1), (scipy.fft.ifft, 1), (scipy.fft.ifft, 0)
        for factor, (function, axis) in zip(factors, steps, strict=True):
            data *= factor
            data = function(data, axis=axis, norm="ortho", overwrite_x=True)
        return data

    return lambda x: mask * chain(x, conjugates), lambda y: chain(mask * y.reshape(echo.shape), tables)


def _one_iteration(solve):
    return (best_time(lambda: solve(5), 2) - best_time(lambda: solve(1), 2)) / 4


def pylops(echo):
    from pylops import FunctionOperator
    from pylops.optimization.sparsity import fista

    (forward, adjoint), measured = _chirp_scaling(echo), np.nan_to_num(echo).ravel()
    operator = FunctionOperator(
        lambda x: forward(x).ravel(), lambda y: adjoint(y).ravel(), echo.size, echo.size, dtype="complex64"
    )
    return _one_iteration(lambda count: fista(operator, measured, niter=count, eps=2.0, alpha=1.0, tol=0))


def sigpy(echo):
    from sigpy import app, linop, prox

    class Function(linop.Linop):
        def __init__(self, *pair):
            self.pair = pair
            super().__init__(echo.shape, echo.shape)

        def _apply(self, input):
            return self.pair[0](input)

        def _adjoint_linop(self):
            return Function(*reversed(self.pair))

    operator, measured = Function(*_chirp_scaling(echo)), np.nan_to_num(echo)
    options = {"proxg": prox.L1Reg(echo.shape, 1.0), "alpha": 1.0, "show_pbar": False}
    return _one_iteration(
        lambda count: app.LinearLeastSquares(operator, measured, max_iter=count, **options).run()
    )
