"""The seeded JSON of every verb by every method, to show that a change leaves the answers as they were.

    python benchmarks/seeded.py record DIR [WORD ...]     With the earlier version installed
    python benchmarks/seeded.py compare DIR [WORD ...]    With the later one, on the same machine

Only the cases whose names hold one of the words are run. Each ends by its precision, so the clock has no say.
"""

import contextlib
import io
import json
import math
import shlex
import sys
import tempfile
import time
from pathlib import Path

from grnmsm_sim.cli import main

TOGGLE = "=> a; 1 + {}/(1 + (b/{})^2); => b; 1 + {}/(1 + (a/({}*(1 + I)))^2); a => ; a; b => ; b; a = 30; b = 1; I = 0"
BINDING = """o + 2 a => oa; h*o*a*(a - 1)/2; oa => o + 2 a; f*oa; o + 2 b => ob; h*o*b*(b - 1)/2; ob => o + 2 b; f*ob
=> a; 30*(o + oa); => b; 29.4*(o + ob); a => ; a; b => ; b; f = 1e6; h = f/100; o = 0; oa = 1; ob = 0; a = 30; b = 0"""
MODELS = {
    "small": TOGGLE.format(28, 7, 28, 7),
    "rare": TOGGLE.format(90, 14, 88, 14),
    "stiff": BINDING,
    "slowed": """2 A => A2; f/40*A*(A - 1); A2 => 2 A; f*A2; off => on; f/35*off*A2*(A2 - 1); on => off; f*on
        => A; 6 + 56*on; A => ; A; A2 => ; A2; f = 1e5; A = 6; A2 = 0; off = 1; on = 0""",
    "three": """=> x; 1 + 26/(1 + (y/7)^3 + (z/7)^3); => y; 1 + g/(1 + (x/7)^3 + (z/7)^3)
        => z; 1 + 24/(1 + (x/7)^3 + (y/7)^3); x => ; x; y => ; y; z => ; z; x = 25; y = 0; z = 0; g = 25""",
    "staged": """=> m; 0.5 + 9/(1 + (b/12)^3); => n; 0.5 + 9/(1 + (a/12)^3); m => ; 3*m; n => ; 3*n
        => a; 12*m; => b; 12*n; a => ; a; b => ; b; m = 3; n = 0; a = 40; b = 2""",
    "dimers": """2 A => A2; f/40*A*(A - 1); A2 => 2 A; f*A2; 2 B => B2; f/40*B*(B - 1); B2 => 2 B; f*B2; f = 1e5
        => A; 2 + 60/(1 + (B2/3)^2); => B; 2 + 58/(1 + (A2/3)^2); A => ; A; B => ; B; A2 => ; A2; B2 => ; B2
        A = 20; B = 2; A2 = 0; B2 = 0""",
    "huge": "=> a; 5/(1 + b^3); => b; 4/(1 + a^3); a => ; a; b => ; b; a = 0; b = 0",
    "dying": "x => 2 x; 0.9*x; x => ; x; x = 20",
}
ENDS, FAR, PULSE = "--from a-b>=12 --to b-a>=12", "--from a-b>=40 --to b-a>=40", "--at 0:I=2 --at 2:I=0"
CASES = {
    "run misa": "run misa --paths Hi/Lo Lo/Hi",
    "run ssa": "run small.ant --precision 0.03 --out kept",
    "run ssa resumed": "run small.ant --precision 0.015 --out kept --resume",
    "run we": "run rare.ant --precision 0.1",
    "run we bins": "run small.ant --bins a-b --precision 0.1",
    "run we three": "run three.ant --sampler we --precision 0.15",
    "run solved reduction": "run stiff.ant --precision 0.1",
    "run twin": "run slowed.ant --precision 0.15",
    "run leap": "run huge.ant --system-size 1e8 --budget 8",
    "run absorbing": "run dying.ant",
    "simulate ssa": "simulate small.ant --trajectories 32 --time 5000 --dt 1 --out plain.zarr",
    "simulate treated": f"simulate small.ant {PULSE} --trajectories 32 --time 3000 --dt 1 --out treated.zarr",
    "simulate we": "simulate small.ant --sampler we --time 60 --out we.zarr",
    "simulate analyze ssa": "analyze plain.zarr",
    "simulate analyze treated": "analyze treated.zarr",
    "simulate analyze we": "analyze we.zarr",
    "run ssa analyze": "analyze kept --macrostates 2",
    "run ssa sensitivity": "sensitivity kept",
    "exact": "exact ets --paths Hi/Lo Lo/Hi",
    "exact truncated": "exact ets --max-count 30",
    "exact averaged": "exact dimers.ant",
    "exact absorbing": "exact dying.ant",
    "check": "check small.ant --precision 0.1",
    "rate ssa": f"rate small.ant {ENDS}",
    "rate we": f"rate rare.ant {FAR} --precision 0.1",
    "rate exact": f"rate rare.ant {FAR} --sampler exact",
    "rate transient": "rate dying.ant --from x==20 --to x==0",
    "rate twin": "rate slowed.ant --from A+2*A2<=12 --to A+2*A2>=50 --precision 0.15",
    "rate we twin": "rate slowed.ant --from A+2*A2<=12 --to A+2*A2>=90 --precision 0.2 --sampler we",
    "run we twin": "run slowed.ant --precision 0.2 --sampler we",
    "within exact": f"rate small.ant {ENDS} --within 5 {PULSE}",
    "within ssa": f"rate small.ant --to b-a>=12 --within 5 {PULSE} --sampler ssa",
    "within we": "rate rare.ant --to b-a>=40 --within 20 --sampler we --precision 0.2",
    "within rare": "rate staged.ant --to b-a>=75 --within 3 --precision 0.3",
    "fates exact": f"fates small.ant --from Hi/Lo --time 10 {PULSE}",
    "fates ssa": f"fates small.ant --time 10 {PULSE} --sampler ssa",
    "fates we": f"fates small.ant --time 10 {PULSE} --sampler we --precision 0.1",
    "fates sampled phenotypes": "fates staged.ant --time 10 --precision 0.2",
    "sensitivity solved": "sensitivity small.ant --rate-error 10%",
    "sensitivity splines": "sensitivity staged.ant --precision 0.05",
    "sensitivity we": "sensitivity rare.ant --sampler we --precision 0.1",
    "screen exact": f"screen small.ant {ENDS} --fold 1.25 --pairs",
    "screen ssa": f"screen small.ant {ENDS} --fold 1.25 --sampler ssa --precision 0.15",
    "screen lost start": f"screen small.ant {ENDS} --fold 4 --genes a --sampler ssa --precision 0.2 --budget 20",
    "screen we": f"screen small.ant {ENDS} --fold 1.25 --genes a --sampler we --precision 0.2 --budget 200",
    "sweep exact": "sweep ets --vary f=0.01,0.02 --max-count 50",
    "sweep auto": "sweep staged.ant --vary a=40,50 --sampler auto --precision 0.1",
    "sweep treated": "sweep small.ant --at 0:I=dose --at 2:I=0 --time 10 --vary dose=1,2",
}
UNCOMPARED = {"provenance", "store", "software_version"}


def answer(command):
    words = [*shlex.split(command), "--json", "--quiet"]
    words += ["--seed", "1"] * (words[0] != "exact")
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()) as said:
        status = main(words)
    return json.loads(printed.getvalue()) if status < 2 else said.getvalue()


def differences(then, now, path=""):
    """Numbers may differ by rounding, as when a sum is taken in another order."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key in (then.keys() | now.keys()) - UNCOMPARED:
            yield from differences(then.get(key, "absent"), now.get(key, "absent"), f"{path}.{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for number, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{path}[{number}]")
    elif then != now and not (type(then) is type(now) is float and math.isclose(then, now, rel_tol=1e-9)):
        yield f"{path}: {str(then)[:300]} -> {str(now)[:300]}"


def run(action, folder, words):
    folder, changed = Path(folder).absolute(), 0
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name, text in MODELS.items():
            Path(f"{name}.ant").write_text(text, encoding="utf-8")
        for name, command in CASES.items():
            if words and not any(word in name for word in words):
                continue
            began, now, file = time.monotonic(), answer(command), folder / f"{name}.json"
            if action == "record":
                file.write_text(json.dumps(now), encoding="utf-8")
            found = list(differences(json.loads(file.read_text(encoding="utf-8")), now))
            changed += bool(found)
            print(f"{name:28}{time.monotonic() - began:6.1f} s  {len(found)} differences", *found[:4], sep="\n    ")
    return changed


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("record", "compare"):
        sys.exit(__doc__)
    sys.exit(bool(run(sys.argv[1], sys.argv[2], sys.argv[3:])))
