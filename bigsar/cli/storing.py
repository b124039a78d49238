"""Writing a command's result to its store, and reporting what is there."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from bigsar.cli.cluster import Execution
from bigsar.cli.reporting import REPORT

if TYPE_CHECKING:
    import xarray as xr

    from bigsar.dataset.parts import Data
    from bigsar.jobs.stages import Stage
    from bigsar.storage.location import Location, Stamps


@dataclass
class Output:
    """The store that the options name."""

    dest: str
    overwrite: bool
    skip_finished: bool = False
    dest_storage: dict[str, str] | None = None
    stamps: "Stamps" = field(default_factory=dict)  # of the sources, from before they were opened

    @classmethod
    def take(cls, given: dict[str, Any]) -> Self:
        return cls(*map(given.pop, ("dest", "overwrite", "skip_finished", "dest_storage")))

    @property
    def store(self) -> "Location":
        from bigsar.storage import locate_output

        return locate_output(self.dest, self.dest_storage)

    def write(self, data: "Data", forks: int = 0, label: str = "") -> None:
        """`label` names the store in the JSON, where a command writes several."""
        from bigsar.cli.progress import run_with_progress
        from bigsar.dataset.parts import parts_of
        from bigsar.jobs.writing import write_with
        from bigsar.modes.table import self_contained

        def run(graph: dict[Any, Any], keys: list[Any], stage: "Stage") -> list[Any]:
            with REPORT.timing(stage.name):
                return run_with_progress(graph, keys, stage, forks)

        written = write_with(
            run, self_contained(data), self.store, self.overwrite, self.skip_finished, self.stamps
        )
        REPORT.output(self.store, written)
        for part, dataset in parts_of(data).items():
            place = f"{self.dest.rstrip('/')}/{part}" if part else self.dest
            REPORT.say(f"{'wrote' if written else 'kept'} {place}: {_contents(dataset)}")
            if REPORT.command:  # The store has the tiles and the threshold that were used in the end.
                stored = json.loads((self.store / part / "zarr.json").read().tobytes())
                arrays = stored["consolidated_metadata"]["metadata"]
                shapes = {str(name): arrays[name]["shape"] for name in dataset.data_vars}
                REPORT.describe(label or part, shapes, stored["attributes"])

    def report(self, lines: Callable[["xr.Dataset"], Iterable[str]]) -> None:
        """Say what `lines` says of each part of the store."""
        from bigsar.io.read.sources import open_parts

        with Execution().named_cluster():
            for name, stored in open_parts(self.store).items():
                for line in lines(stored):
                    REPORT.say(f"{name}: {line}" if name else line)


def _contents(dataset: "xr.Dataset") -> str:
    if "codes" in dataset:
        return f"{dataset['codes'].size:,} bytes of codes, {dataset.attrs['sampling']} sampling"
    if "atoms" in dataset:
        return f"a dictionary of {len(dataset['atoms'])} atoms"
    if "layover_shadow" in dataset:
        return "a map of {} rows and {} columns".format(*dataset["layover_shadow"].shape)
    kind, name = ("echoes", "echo") if "echo" in dataset else ("an image", "image")
    return "{} of {} lines and {} pixels".format(kind, *dataset[name].shape[-2:])
