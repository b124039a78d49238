"""How a verb made its result, kept with the Dataset so that `write` can tell when it meets the same job."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import dask.array as da
import xarray as xr
from dask.base import tokenize

_KEY = "bigsar_recipe"


class Ingredient(NamedTuple):
    """A variable that a verb read."""

    array: da.Array
    upstream: "Recipe | None"  # of the Dataset that it came from
    name: str


@dataclass(frozen=True, repr=False)
class Recipe:
    """The settings and the sources from which a verb made some dask arrays."""

    settings: dict[str, Any]  # the result's attributes, and whatever else decides its values
    outputs: dict[str, str]  # by the name of each dask array that it made, the variable
    sources: list[Ingredient]
    retile: (
        Callable[[Sequence[int] | None], xr.Dataset] | None
    )  # None unless the tiles were left to the planner
    shortcuts: Mapping[
        Any, Any
    ]  # tasks that are cheaper than those of their keys, if `image` is computed too

    def __deepcopy__(self, memo: object) -> Self:
        return self


def recipe_of(dataset: xr.Dataset) -> Recipe | None:
    return dataset.encoding.get(_KEY)


def with_recipe(
    result: xr.Dataset,
    made: Sequence[str],
    sources: Sequence[tuple[xr.Dataset, str]] = (),
    retile: Callable[[Sequence[int] | None], xr.Dataset] | None = None,
    shortcuts: Mapping[Any, Any] | None = None,
    **unrecorded: str,
) -> xr.Dataset:
    """Note that the variables `made` follow from the attributes, `unrecorded`, and the sources' variables."""
    recipe = Recipe(
        result.attrs | unrecorded,
        {result[item].data.name: item for item in made if result[item].chunks is not None},
        [Ingredient(dataset[name].data, recipe_of(dataset), name) for dataset, name in sources],
        retile,
        shortcuts or {},
    )
    result.encoding = result.encoding | {_KEY: recipe}
    return result


def shortcuts_of(dataset: xr.Dataset) -> Mapping[Any, Any]:
    """Tasks to put in the place of their keys' own, when all of a Dataset is computed at once."""
    recipe = recipe_of(dataset)
    names = (item.data.name for item in dataset.data_vars.values() if item.chunks)
    return recipe.shortcuts if recipe and "image" in map(recipe.outputs.get, names) else {}


def prior_digest(prior: object) -> str:
    """Digest the code and values of a user's prior.

    The pickle of a script's class differs in every process.
    """
    if isinstance(prior, str):
        return prior
    try:
        code: object = inspect.getsource(type(prior))
    except (OSError, TypeError):
        code = None
    values = [getattr(prior, name, None) for name in dir(prior) if not name.startswith("__")]
    return tokenize(code, [_by_value(value) for value in values])


def _by_value(value: Any) -> Any:
    if not inspect.ismethod(value) or not hasattr(value, "__code__"):
        return value
    return value.__code__.co_code, [item for item in value.__code__.co_consts if not inspect.iscode(item)]


def retiled(dataset: xr.Dataset, tile: Sequence[int] | None) -> xr.Dataset:
    """The dataset, with the variables that its recipe made cut into other tiles. None plans them."""
    recipe = recipe_of(dataset)
    if not recipe or not recipe.retile or list(tile or ()) == recipe.settings["tile"]:
        return dataset
    again = recipe.retile(tile)
    variables = {
        name: xr.Variable(item.dims, again[made].data, item.attrs)
        if (made := recipe.outputs.get(getattr(item.data, "name", "")))
        else item.variable
        for name, item in dataset.data_vars.items()
    }
    result = xr.Dataset(variables, dataset.coords, dataset.attrs | {"tile": again.attrs["tile"]})
    result.encoding = again.encoding
    return result
