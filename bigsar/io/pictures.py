"""Small images that are read whole."""

import io

import numpy as np

from bigsar.io.npy import NpyHeader
from bigsar.io.reader import reading
from bigsar.storage.location import Location


def read_picture(file: Location) -> np.ndarray:
    """Read all of a .npy file, or the brightness of a picture."""
    with reading(file), file.open() as stream:
        if file.suffix == ".npy":
            NpyHeader.read(stream).check_fits(file, stream.seek(0, io.SEEK_END))
            stream.seek(0)
            return np.lib.format.read_array(stream)

        from PIL import Image

        with Image.open(stream) as picture:
            return np.asarray(picture.convert("F"))
