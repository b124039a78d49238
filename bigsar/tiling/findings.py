"""Letting a lazy result keep what it has found out about its scene, such as λ, from one compute to the next.

dask keeps nothing between computes. So the task that finds such a value also reports it to the process that
holds the graph, and from then on the graph gives the value in place of the task. dask then drops all that
only that task needed.
"""

import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any
from weakref import WeakSet, WeakValueDictionary

import numpy as np
from dask.task_spec import Alias, DataNode, Task

from bigsar.scheduling import active_client

_TOPIC = "bigsar-findings"
_ALIVE: WeakValueDictionary[str, "Findings"] = WeakValueDictionary()
_LISTENING: WeakSet[Any] = WeakSet()


class Findings:
    """The values of one graph's estimates, by their tasks' labels."""

    def __init__(self, token: str) -> None:
        self._token, self.values = token, dict[str, np.ndarray]()
        _ALIVE[token] = self

    def reporting(self, task: Task) -> Task:
        """The same task, whose result is kept. That must be the one block of a float64 array."""
        return Task(task.key, _report, self._token, _label(task.key), task)


def _listen_to_the_cluster() -> None:
    """Have its workers' reports sent here. The client may hold a lock now, so nothing must wait for it."""
    if (client := active_client()) and client not in _LISTENING:
        _LISTENING.add(client)
        client.subscribe_topic(_TOPIC, lambda event: _keep(*event[1]))


def _keep(token: str, label: str, value: object) -> bool:
    """Whether the graph is in this process, and has taken the value."""
    if findings := _ALIVE.get(token):
        findings.values[label] = np.array(value)
    return findings is not None


def _label(key: Any) -> str:
    return str(key[0] if isinstance(key, tuple) else key)


def _report(token: str, label: str, value: np.ndarray) -> np.ndarray:
    if not _keep(token, label, value) and (distributed := sys.modules.get("distributed")):
        with suppress(ValueError):  # This is no worker.
            distributed.get_worker().log_event(_TOPIC, [token, label, np.asarray(value).tolist()])
    return value


class SettlingTasks(Mapping[Any, Any]):
    """A graph's tasks, with the values that are known so far in place of those that find them."""

    def __init__(self, tasks: dict[Any, Any], findings: Findings, output: str) -> None:
        """`output` is the label of the tasks that other graphs may refer to."""
        self._tasks, self._findings, self._output = tasks, findings, output

    def __getitem__(self, key: Any) -> Any:
        task, value = self._tasks[key], self._findings.values.get(_label(key))
        return task if value is None else DataNode(key, value.copy())

    def __iter__(self) -> Iterator[Any]:
        return iter(self._tasks)

    def __len__(self) -> int:
        return len(self._tasks)

    def __reduce__(self) -> tuple[Any, ...]:
        """A graph is pickled on its way to a cluster, which will then have findings to report."""
        _listen_to_the_cluster()
        return dict, (self._renamed() if self._findings.values else self._tasks,)

    def _renamed(self) -> dict[Any, Any]:
        """A scheduler that has not yet forgotten the last graph would keep its tasks of the same keys."""
        suffix = f"-{len(self._findings.values)}"
        computed = [key for key, task in self._tasks.items() if isinstance(task, Task | Alias)]
        names: dict[Any, Any] = {
            key: (f"{key[0]}{suffix}", *key[1:]) if isinstance(key, tuple) else f"{key}{suffix}"
            for key in computed
            if _label(key) != self._output
        }
        tasks = dict(self)
        for key in computed:
            task, name = tasks.pop(key), names.get(key, key)
            needs = {each: names[each] for each in task.dependencies if each in names}
            tasks[name] = task.substitute(needs, key=name)
        return tasks
