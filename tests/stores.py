"""Looking at stores byte by byte, on disk or in a bucket."""

from bigsar.storage import locate


def contents(store):
    place = locate(store)
    names = place.walk()
    return dict(zip(names, place.each(lambda name: (place / name).contents(), names), strict=True))


def flip_bit(file, at):
    """Doing it again mends the file."""
    data = bytearray(locate(file).contents())
    data[at] ^= 1
    locate(file).write(bytes(data))
