"""Options that belong to one kind of source, and are refused for the others."""

from bigsar.errors import BigsarError

_UNSET = {"algorithm": "csa", "looks": 1, "range_looks": 1, "ambiguities": 0, "window": "none"}


def _refuse(options: dict[str, object], reason: str) -> None:
    for name, value in options.items():
        if value is not None and value is not False and (name not in _UNSET or value != _UNSET[name]):
            raise BigsarError(f"{name} applies only to {reason}; leave it out")


def refuse_for_stripmap(**options: object) -> None:
    _refuse(options, "spotlight phase history, and these are stripmap echoes")


def refuse_for_spotlight(**options: object) -> None:
    _refuse(options, "stripmap, and this is spotlight phase history")


def refuse_for_images(**options: object) -> None:
    _refuse(options, "echoes, and this is a coded image")
