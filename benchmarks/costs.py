"""The time and peak memory of whole processes, for speed.py. Linux only."""

import compileall
import os
import shutil
import statistics
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

SECONDS_BETWEEN_LOOKS = 0.25


class Cost(NamedTuple):
    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"

    def less(self, other: "Cost") -> "Cost":
        return Cost(self.seconds - other.seconds, self.gigabytes - other.gigabytes)


def median(costs: list[Cost]) -> Cost:
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def measure(command: list, cores: int = 1, **environment: str) -> Cost:
    """A small process starts the command, since a child's peak memory begins at its parent's size."""
    words = [sys.executable, __file__, *map(str, [cores, *command])]
    ended = subprocess.run(words, env=os.environ | environment, capture_output=True, text=True, check=False)
    if ended.returncode:
        sys.exit(f"Failed: {' '.join(words[3:])}\n{ended.stderr}")
    return Cost(*map(float, ended.stdout.split()))


class Checkout:
    """The vbmi whose source is in a folder, run by this Python with its libraries."""

    def __init__(self, path: Path, scratch: Path) -> None:
        if not (path / "vbmi_cli" / "__main__.py").is_file():
            sys.exit(f"{path} has no vbmi_cli package. Give the top folder of a checkout of vbmi.")
        compileall.compile_dir(path / "vbmi_cli", quiet=1)  # as installing does
        self.path, self.out = path.resolve(), scratch / "out"

    def run(self, *arguments: object, cores: int = 1, **environment: str) -> Cost:
        command = [sys.executable, "-P", "-m", "vbmi_cli", *arguments]
        return measure(command, cores, PYTHONPATH=str(self.path), **environment)

    def impute(self, data: Path, spec: Path, m: int = 10, cores: int = 1, **environment: str) -> Cost:
        shutil.rmtree(self.out, ignore_errors=True)
        arguments = ["impute", data, "-c", spec, "-m", m, "-j", cores, "-o", self.out, "--quiet"]
        return self.run(*arguments, cores=cores, **environment)


def _held_kilobytes(pid: int) -> int:
    """By a process and its children, with shared pages counted once."""
    with suppress(OSError, StopIteration):
        lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        own = next(int(line.split()[1]) for line in lines if line.startswith("Pss:"))
        return own + sum(_held_kilobytes(int(child)) for child in children)
    return 0


def _launch(cores: int, command: list[str]) -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    start, seen = time.perf_counter(), [0]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)

    def watch() -> None:
        while True:
            time.sleep(SECONDS_BETWEEN_LOOKS)
            seen.append(_held_kilobytes(process.pid))

    if cores > 1:  # the kernel reports only the largest single process
        threading.Thread(target=watch, daemon=True).start()
    _, status, usage = os.wait4(process.pid, 0)
    print(time.perf_counter() - start, max(*seen, usage.ru_maxrss) * 1024 / 1e9)
    sys.exit(os.waitstatus_to_exitcode(status))


if __name__ == "__main__":
    _launch(int(sys.argv[1]), sys.argv[2:])
