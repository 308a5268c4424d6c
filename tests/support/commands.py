"""Running the command line: in this process, or as a child that can be killed."""

import io
import json
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from grnmsm_sim.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


def grnmsm(*words):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        try:
            status = main(list(map(str, words)))
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.getvalue(), err.getvalue())


def start(*words, **options):
    command = [sys.executable, "-m", "grnmsm_sim", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def chunks(store):
    """Every chunk's bytes, by its name."""
    files = [path for path in Path(store).rglob("*") if path.is_file() and path.name != "zarr.json"]
    return {path.relative_to(store).as_posix(): path.read_bytes() for path in files}


def wait_for_chunks(store, count, alive):
    """Until `count` chunks of counts have been written, while `alive()` holds."""
    for _ in range(30_000):
        if sum(path.is_file() for path in Path(store, "copy_number", "c").rglob("[0-9]")) >= count:
            return
        assert alive(), "the run ended before it could be disturbed"
        time.sleep(0.005)
    raise AssertionError("no chunks appeared")
