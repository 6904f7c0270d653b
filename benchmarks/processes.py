"""Starting forchpetsc and its peer, and measuring each as a whole process."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
PROGRAMS = Path(sys.executable).parent
PEER_PYTHON = os.environ.get("PEER_PYTHON", "/usr/bin/python3")
ENVIRONMENT = os.environ | {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float  # the peak of the largest rank
    answer: dict[str, Any]


def launch(words: list[Any], ranks: int = 1, environment: dict[str, str] | None = None) -> Measured:
    """The answer is the last line of JSON that the program prints, if any."""
    launcher = shutil.which("mpiexec", path=f"{Path(words[0]).parent}{os.pathsep}{os.environ['PATH']}")
    command = [str(word) for word in [launcher, "-n", ranks] * (ranks > 1) + words]
    with tempfile.TemporaryFile("w+") as log:
        start = time.monotonic()
        variables = ENVIRONMENT | (environment or {})
        process = subprocess.Popen(command, env=variables, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.monotonic() - start, status
        log.seek(0)
        printed = log.read()
    if status:
        raise SystemExit(f"{' '.join(command)} failed:\n{printed[-2000:]}")
    answers = [line for line in printed.splitlines() if line.startswith('{"')]
    return Measured(seconds, usage.ru_maxrss * 1024 / 1e6, json.loads(answers[-1]) if answers else {})


def ours(*settings: str, ranks: int = 1, case: str = "example2.toml", flags: tuple[Any, ...] = ()) -> Measured:
    """The answer is the run's summary."""
    with tempfile.TemporaryDirectory() as folder:
        words = [PROGRAMS / "forchpetsc", "run", HERE / case, "-o", folder, *flags]
        done = launch(words + [word for setting in settings for word in ("--set", setting)], ranks)
        return Measured(done.seconds, done.megabytes, json.loads(Path(folder, "summary.json").read_text()))


@contextmanager
def kernel_cache() -> Iterator[None]:
    """Processes started inside this block share a cache of kernels that is empty at first."""
    before = dict(ENVIRONMENT)
    with tempfile.TemporaryDirectory() as ENVIRONMENT["NUMBA_CACHE_DIR"]:
        yield
    ENVIRONMENT.clear()
    ENVIRONMENT.update(before)


def peer(*words: Any, ranks: int = 1) -> Measured:
    return launch([PEER_PYTHON, HERE / "peer.py", *words], ranks)


def has_peer() -> bool:
    return not subprocess.run([PEER_PYTHON, "-c", "import dolfinx"], capture_output=True, env=ENVIRONMENT).returncode


def median(runs: list[Measured]) -> Measured:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]
