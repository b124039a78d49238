"""`xarray.open_dataset(path, engine="bigsar")`. xarray imports this for every file, so it loads little."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

import bigsar


class _Window(BackendArray):
    """A dask array, read by whichever task asks."""

    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(self._array[key].compute(scheduler="sync"))


class Backend(BackendEntrypoint):
    """The xarray engine "bigsar", whose keywords are those of `bigsar.open`."""

    description = "Raw SAR echoes and complex images, with the arguments of bigsar.open"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(  # type: ignore[override]
        self, filename_or_obj: Any, *, drop_variables: str | Iterable[str] | None = None, **options: Any
    ) -> xr.Dataset:
        from bigsar.dataset.parts import parts_of
        from bigsar.io.read.sources import only_part

        dataset = only_part(parts_of(bigsar.open(filename_or_obj, **options)))
        dataset = dataset.drop_vars(drop_variables or [], errors="ignore")
        for item in dataset.variables.values():
            if item.chunks:
                item.encoding["preferred_chunks"] = dict(zip(item.dims, item.chunks, strict=True))
                item.data = indexing.LazilyIndexedArray(_Window(item.data))
        return dataset
