"""Write docs/api.md from the docstrings of the public interface: python -m tests.reference"""

import inspect
import re
import textwrap
from pathlib import Path

from numpydoc.docscrape import NumpyDocString

import bigsar

PAGE = Path(__file__).parents[1] / "docs/api.md"
_INTRODUCTION = """\
# API reference

`make reference` writes this page from the docstrings. The examples assume `import bigsar`,
`import numpy as np`, and small files of a simulated scene.
Bad input raises `BigsarError`, and a doubt is a `BigsarWarning`.
"""


def public():
    """The public functions and classes, by their full names."""
    items = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (bigsar, bigsar.quality)
        for name in module.__all__
    }
    return {name: item for name, item in items.items() if not inspect.ismodule(item)}


def _call(name, function):
    signature = inspect.signature(function)
    bare = [given.replace(annotation=given.empty) for given in signature.parameters.values()]
    call = f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    return "\n".join(textwrap.wrap(call, 100, subsequent_indent="    "))


def _section(name, item):
    doc = NumpyDocString(inspect.getdoc(item))
    parts = [f"## {name}"]
    if inspect.isfunction(item):
        parts.append(f"```python\n{_call(name, item)}\n```")
    parts += ["\n".join(doc[key]) for key in ("Summary", "Extended Summary") if doc[key]]
    if inspect.isclass(item):
        return "\n\n".join([*parts, f"It is a `{item.__base__.__name__}`."])
    rows = [
        "| {} | {} | {} |".format(re.sub(r"\w+", r"`\g<0>`", given.name), given.type, " ".join(given.desc))
        for given in doc["Parameters"]
    ]
    parts.append("\n".join(["| parameter | type | meaning |", "| --- | --- | --- |", *rows]))
    parts += [f"**Returns** {given.type}. " + "\n".join(given.desc) for given in doc["Returns"]]
    return "\n\n".join([*parts, "```pycon\n" + "\n".join(doc["Examples"]) + "\n```"])


def page():
    return "\n".join([_INTRODUCTION, *(_section(name, item) + "\n" for name, item in public().items())])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
