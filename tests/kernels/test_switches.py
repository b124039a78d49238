"""The switches are read as the kernels load, so each of these runs a process of its own."""

import os
import subprocess
import sys

# It reads past the end of a view, but stays inside the array behind it.
OVERRUN = """
import numpy as np
from bigsar.kernels.pixels import line_power
line_power(np.ones((1, 1, 1, 64), "f4")[..., :8], 0, np.float32(1), np.zeros(6, "f4"))
"""
COUNT_SCIPY = """
import numpy as np, scipy.fft
from unittest.mock import patch
from bigsar.kernels.fft import fft_in_place
with patch("scipy.fft.fft", wraps=scipy.fft.fft) as watched:
    fft_in_place(data := np.ones((16, 16), "c8"), 0)
print(watched.call_count, data[0, 0].real)
"""


def python(*arguments, **switches):
    environment = {
        key: value for key, value in os.environ.items() if key not in ("BIGSAR_FFT", "BIGSAR_BOUNDSCHECK")
    }
    return subprocess.run(
        [sys.executable, *arguments], env=environment | switches, capture_output=True, text=True
    )


def test_bounds_are_checked_on_request_even_when_unchecked_code_is_cached():
    assert python("-c", OVERRUN).returncode == 0
    assert "IndexError" in python("-c", OVERRUN, BIGSAR_BOUNDSCHECK="1").stderr


def test_ffts_go_through_scipy_on_request():
    assert python("-c", COUNT_SCIPY).stdout == "0 4.0\n"
    assert python("-c", COUNT_SCIPY, BIGSAR_FFT="scipy").stdout == "1 4.0\n"


def test_an_unknown_value_gets_one_line(tmp_path):
    done = python("-m", "bigsar", "focus", tmp_path / "raw", tmp_path / "image", BIGSAR_FFT="fftw")
    [message] = done.stderr.splitlines()
    assert done.returncode == 1 and "BIGSAR_FFT=fftw; set it to scipy" in message
