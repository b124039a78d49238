"""Every public function has a numpydoc docstring that matches it, with an example that runs."""

import doctest
import inspect

import numpy as np
import pytest
from numpydoc.docscrape import NumpyDocString

import bigsar
from tests import reference
from tests.mapped import orbital
from tests.radars import SMALL, write_toml

FUNCTIONS = {name: item for name, item in reference.public().items() if inspect.isfunction(item)}
SLOW = ("bigsar.geocode", "bigsar.learn", "bigsar.rate_distortion")


def test_the_page_is_up_to_date():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), "run make reference"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_and_result_is_described(name):
    doc, signature = NumpyDocString(inspect.getdoc(FUNCTIONS[name])), inspect.signature(FUNCTIONS[name])
    assert [word for given in doc["Parameters"] for word in given.name.split(", ")] == list(
        signature.parameters
    )
    assert all(given.desc for given in doc["Parameters"])
    assert bool(doc["Returns"]) == (signature.return_annotation is not None)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in FUNCTIONS]
)
def test_the_example_gives_what_it_shows(name, ships, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("echo.npy", ships["echo"].values)
    write_toml(tmp_path / "radar.toml", SMALL)
    for store, dataset in {"raw": ships, "image": bigsar.focus(ships), "full": bigsar.focus(ships)}.items():
        if f"{store}.zarr" in FUNCTIONS[name].__doc__:
            bigsar.write(dataset, f"{store}.zarr")
    if "orbital.zarr" in FUNCTIONS[name].__doc__:
        raw, dem = orbital(tmp_path)
        bigsar.write(bigsar.focus(raw, dem=dem, no_check=True), "orbital.zarr")
    [example] = doctest.DocTestFinder().find(FUNCTIONS[name], globs={"bigsar": bigsar, "np": np})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
