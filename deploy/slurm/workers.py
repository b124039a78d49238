"""Keeping a number of Slurm jobs of dask workers alive, and saying why when that cannot be done.

dask-jobqueue would cancel a job whose workers have left, though Slurm may be requeueing it, and would
neither replace one that has reached its walltime nor report one that was rejected.
"""

import re
import subprocess
import sys
import tempfile
import time
import uuid
from dataclasses import dataclass, field

BAD_INPUT, PASSING_FAULT = 1, 75
REMEDY = "check --partition, --account, --walltime, --cores and --memory"
# Reasons for which a job waits that no waiting cures.
HOPELESS = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|BadConstraints|Invalid|(QOS|Assoc)Max\w+Per(Job|Node)"
)
# Those of a job that is simply in the queue.
IN_THE_QUEUE = re.compile(
    r"None|Priority|Resources|BeginTime|Reservation|Licenses|Cleaning|(QOS|Assoc)|Nodes required"
)
# What sbatch says when it cannot reach the controller, or a user's queue is full.
BUSY = re.compile(r"Unable to contact|timed out|temporarily|MaxSubmit", re.IGNORECASE)
# So many jobs for each one wanted may end in a row with no task finished.
FRUITLESS_ROUNDS = 3
# Seconds between two looks at the queue, and for which a job's workers may be away if squeue cannot be asked.
QUEUE_INTERVAL, ABSENCE = 10, 30
# Seconds that a job which runs always gets, to load its libraries and reach the scheduler.
STARTING = 300


class Stuck(Exception):
    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def ask_slurm(*command: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=50, stdin=subprocess.DEVNULL)
    except subprocess.TimeoutExpired:
        return subprocess.CompletedProcess(command, 1, "", f"{command[0]} timed out")
    except FileNotFoundError:
        return subprocess.CompletedProcess(command, 1, "", f"there is no {command[0]} on this machine")


@dataclass
class Job:
    name: str  # with which those of its workers begin
    last_seen: float | None = None  # when it last had a worker


@dataclass
class WorkerJobs:
    script: str  # dask-jobqueue's, in which the workers are called "dummy-name"
    wanted: int
    patience: float
    jobs: dict[str, Job] = field(default_factory=dict)
    _ended: list[str] = field(default_factory=list)  # since a task was last finished
    _finished_tasks: int = 0
    _told: str = ""
    _looked: float = -QUEUE_INTERVAL
    _last_hope: float = field(default_factory=time.monotonic)

    def tend(self, workers: list[str], finished_tasks: int) -> None:
        """Replace the jobs that have ended. `workers` are the names that the scheduler knows."""
        now = time.monotonic()
        for job in self.jobs.values():
            if any(name.startswith(job.name) for name in workers):
                job.last_seen = self._last_hope = now
        if now - self._looked < QUEUE_INTERVAL:
            return
        self._looked = now
        if finished_tasks > self._finished_tasks:
            self._finished_tasks, self._ended = finished_tasks, []
        waiting = self._drop_those_that_ended(now)
        if len(self._ended) >= FRUITLESS_ROUNDS * self.wanted and not workers:
            raise Stuck(
                f"{len(self._ended)} worker jobs in a row have ended with no task finished; see "
                f"slurm-{self._ended[-1]}.out, and give them a longer --walltime or more --memory",
                BAD_INPUT,
            )
        news = [f"job {number} waits: {reason}" for number, reason in waiting.items()]
        for number, reason in waiting.items():
            if HOPELESS.match(reason):
                raise Stuck(
                    f"Slurm will never start the workers' job {number} ({reason}); {REMEDY}", BAD_INPUT
                )
            if IN_THE_QUEUE.match(reason):
                self._last_hope = now
        while len(self.jobs) < self.wanted:
            if refusal := self._submit():
                news.append(refusal)
                break
        if (told := "; ".join(news)) and told != self._told:
            say(told)
        self._told = told
        if now - self._last_hope > max(
            self.patience, STARTING if len(waiting) < len(self.jobs) else QUEUE_INTERVAL
        ):
            cause = told or "their jobs run, but cannot reach the scheduler; check --interface"
            raise Stuck(f"no worker has come for {now - self._last_hope:.0f} s ({cause})", PASSING_FAULT)

    def _drop_those_that_ended(self, now: float) -> dict[str, str]:
        """Return why each job that waits does so. One that has been requeued is among them."""
        if not self.jobs:
            return {}
        answer = ask_slurm("squeue", "--noheader", "--all", "--me", "--format=%i|%T|%r")
        rows = [line.strip().split("|", 2) for line in answer.stdout.splitlines() if line.count("|") > 1]
        states = {number: (state, reason) for number, state, reason in rows if number in self.jobs}
        for number, job in list(self.jobs.items()):
            left_long_ago = job.last_seen is not None and now - job.last_seen > ABSENCE
            if left_long_ago if answer.returncode else number not in states:
                say(f"the workers' job {number} has ended, and is replaced")
                ask_slurm("scancel", number)
                del self.jobs[number]
                self._ended.append(number)
        return {number: reason for number, (state, reason) in states.items() if state == "PENDING"}

    def _submit(self) -> str | None:
        """Submit one job, or return why Slurm cannot take it just now."""
        job = Job(f"bigsar-{uuid.uuid4().hex[:8]}")
        with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
            file.write(self.script.replace("dummy-name", job.name))
            file.flush()
            answer = ask_slurm("sbatch", file.name)
        if not answer.returncode and (number := re.search(r"\d+", answer.stdout)):
            self.jobs[number[0]] = job
            return None
        reason = " ".join(answer.stderr.replace("sbatch: error:", "").split())
        if BUSY.search(reason):
            return f"sbatch: {reason}"
        raise Stuck(f"Slurm rejects the workers' job ({reason}); {REMEDY}", BAD_INPUT)

    def cancel(self) -> None:
        for number in self.jobs:
            ask_slurm("scancel", number)
