"""What the benchmarks share: timing, memory, tables, and the optional folder of real recordings."""

import importlib.util
import itertools
import json
import os
import platform
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def describe_machine():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    model = next(
        (line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine()
    )
    return f"{model}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"


def race(contenders, rounds=3):
    """{name: (best seconds, result)}. They take turns, so that a busy moment of the machine slows all alike."""
    best = {}
    for _ in range(rounds):
        for name, work in contenders.items():
            began = time.perf_counter()
            result = work()
            best[name] = (min(time.perf_counter() - began, best.get(name, (float("inf"),))[0]), result)
    return best


# A child's peak starts from its parent's, so a small go-between starts the command.
_GO_BETWEEN = """
import json, resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([time.perf_counter() - began, used.ru_utime + used.ru_stime, peak / 1e6]))
"""


class Cost(NamedTuple):
    seconds: float
    processor: float
    """Seconds of user and system time, on all cores together."""
    megabytes: float


def cost_of(*command):
    done = subprocess.run([sys.executable, "-c", _GO_BETWEEN, *map(str, command)], check=True, stdout=subprocess.PIPE)
    return Cost(*json.loads(done.stdout))


def measure_process(*command):
    """The seconds and the peak resident megabytes of a command."""
    cost = cost_of(*command)
    return cost.seconds, cost.megabytes


def measure_eegkit(*arguments):
    return measure_process(sys.executable, "-m", "eegkit", *arguments)


def eegkit_cost(*arguments):
    return cost_of(sys.executable, "-m", "eegkit", *arguments, "--quiet", "--overwrite")


def median_cost(costs, kind="seconds"):
    took = statistics.median(getattr(cost, kind) for cost in costs)
    return f"{took:.1f} s, {max(cost.megabytes for cost in costs):.0f} MB"


def median_ratio(slow, quick, kind="seconds"):
    """Of runs that took turns, with the range."""
    ratios = [getattr(one, kind) / getattr(other, kind) for one, other in zip(slow, quick, strict=True)]
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def shared_script(name, shared=SHARED):
    """A module of ../shared/bench, used in place; None where that folder is absent."""
    path = shared / "bench" / f"{name}.py"
    if not path.exists():
        return None
    if name not in sys.modules:
        source = path.read_text(encoding="utf-8")
        for other in re.findall(r"^from (\w+) import", source, re.MULTILINE):
            shared_script(other, shared)
        module = importlib.util.module_from_spec(importlib.util.spec_from_file_location(name, path))
        sys.modules[name] = module
        exec(compile(source, path, "exec"), vars(module))  # Leaves no __pycache__.
    return sys.modules[name]


def print_table(title, header, rows):
    """In Markdown, ready for the docs."""
    print(f"\n### {title}\n")
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
