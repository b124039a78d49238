"""Echo models G, whose adjoints are matched filters."""

from bigsar.errors import check_choice
from bigsar.operators.chirp_scaling import ChirpScaling
from bigsar.operators.filters import FilterPair
from bigsar.operators.range_doppler import RangeDoppler

_ALGORITHMS: dict[str, type[FilterPair]] = {"csa": ChirpScaling, "rda": RangeDoppler}


def find_algorithm(name: str) -> type[FilterPair]:
    check_choice("algorithm", name, _ALGORITHMS)
    return _ALGORITHMS[name]
