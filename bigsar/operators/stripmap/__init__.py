"""The echo models of stripmap, and the table of focusing algorithms."""

from bigsar.errors import check_choice
from bigsar.operators.stripmap.chirp_scaling import ChirpScaling
from bigsar.operators.stripmap.filters import RangeAzimuthFilters
from bigsar.operators.stripmap.range_doppler import RangeDoppler

_ALGORITHMS: dict[str, type[RangeAzimuthFilters]] = {"csa": ChirpScaling, "rda": RangeDoppler}


def find_algorithm(name: str) -> type[RangeAzimuthFilters]:
    check_choice("algorithm", name, _ALGORITHMS)
    return _ALGORITHMS[name]
