"""XMDS2: a script for each form of equation and integrator, compiled once.

XMDS2 wants the steps and the tolerance as literals. They are made arguments in the C++ that it
generates, which is then compiled with XMDS2's own flags. The program times itself from its first
segment to its last, so its start and its files are not counted, and FFTW's plans come from wisdom.
"""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from precision import fourier
from precision.references import CACHE
from precision.workloads import Array, Workload

EVALUATIONS = {"RK4": 4, "RK9": 16}  # of the right-hand side in a step
ADAPTIVE = ("ARK45", "ARK89")
_FLAGS = "-w -O3 -march=native -mtune=native -ffast-math -funroll-all-loops -fomit-frame-pointer"
_STEPS, _TOLERANCE = "987654", "0.000123456"
_HOME = tempfile.TemporaryDirectory()  # for the wisdom, so that no plan from a busy hour is kept
Path(_HOME.name, ".xmds", "wisdom").mkdir(parents=True)
_SCRIPT = """<?xml version="1.0" encoding="UTF-8"?>
<simulation xmds-version="2">
  <name>peer</name>
  <features>
    <auto_vectorise/>
    <fftw plan="measure"/>
    <validation kind="run-time"/>
    <globals><![CDATA[ real *fields; long points; clock_t started; ]]></globals>
    <arguments>
      {arguments}
      <![CDATA[
        points = {size};
        fields = (real *) malloc({fields} * points * sizeof(real));
        FILE *file = fopen("data", "rb");
        fread(fields, sizeof(real), {fields} * points, file);
        fclose(file);
      ]]>
    </arguments>
  </features>
  <geometry>
    <propagation_dimension>t</propagation_dimension>
    <transverse_dimensions>{dimensions}</transverse_dimensions>
  </geometry>
  <vector name="trap" type="real">
    <components>V</components>
    <initialisation><![CDATA[ V = fields[{index}]; ]]></initialisation>
  </vector>
  <vector name="state" type="complex">
    <components>{components}</components>
    <initialisation><![CDATA[ {load} ]]></initialisation>
  </vector>
  {drive}
  <sequence>
    <filter><![CDATA[ started = clock(); ]]></filter>
    {integrator}
    <filter><dependencies>state</dependencies><![CDATA[ {store} ]]></filter>
    <filter><![CDATA[
      fields[0] = real(clock() - started) / CLOCKS_PER_SEC;
      FILE *file = fopen("data", "wb");
      fwrite(fields, sizeof(real), {fields} * points, file);
      fclose(file);
    ]]></filter>
  </sequence>
  <output format="binary"/>
</simulation>
"""
_DRIVE = """<computed_vector name="drive" dimensions="" type="real"><components>force</components>
    <evaluation><![CDATA[ force = {} * sin({} * t); ]]></evaluation></computed_vector>"""


class Clock:
    seconds = 0.0  # that the programs have taken so far
    limit: float | None = None  # the processor seconds after which a program is given up


def is_installed() -> bool:
    return shutil.which("xmds2") is not None


def _operator(attributes: str, name: str, value: str) -> str:
    names = f"<operator_names>{name}</operator_names>"
    return f"<operator {attributes}>{names}<![CDATA[ {name} = {value}; ]]></operator>"


def _integrator(workload: Workload, algorithm: str, axes: str, names: str) -> str:
    """The kinetic energy is in the interaction picture: whole where its exponential is kept, and
    axis by axis where each step needs new ones."""
    groups = [axes] if algorithm == "RK4" else list(axes)
    constant = "no" if algorithm in ADAPTIVE else "yes"
    operators = [
        _operator(
            f'kind="ip" type="imaginary" constant="{constant}" dimensions="{" ".join(group)}"',
            f"T{group}",
            f"-i * ({' + '.join(f'k{axis}*k{axis}' for axis in group)}) / (2 * mass)",
        )
        for group in groups
    ]
    potential, turning = "V - force*x" if workload.drive else "V", ""
    if workload.rotation:
        operators += [
            _operator(f'kind="ex" type="real" constant="yes" basis="{basis}"', f"P{a}", f"k{a}")
            for a, basis in (("x", "kx y"), ("y", "x ky"))
        ]
        turning = f" + i * {workload.rotation} * (x * Py[u] - y * Px[u])"
    equations = []
    for name, row in zip(names, workload.interactions or [[workload.interaction]], strict=True):
        kinetic = " + ".join(f"T{group}[{name}]" for group in groups)
        mean = "".join(f" + {g} * mod2({other})" for g, other in zip(row, names, strict=True) if g)
        equations.append(f"d{name}_dt = {kinetic} - i * ({potential}{mean}) * {name}{turning};")
    tolerance = f'tolerance="{_TOLERANCE}"' if algorithm in ADAPTIVE else ""
    return f"""<integrate algorithm="{algorithm}" interval="duration" steps="{_STEPS}" {tolerance}>
      <operators>
        {"".join(operators)}
        <integration_vectors>state</integration_vectors>
        <dependencies>trap {"drive" if workload.drive else ""}</dependencies>
        <![CDATA[ {" ".join(equations)} ]]>
      </operators>
    </integrate>"""


def script(workload: Workload, algorithm: str) -> str:
    axes, names = "xyz"[: len(workload.half_widths)], "uv" if workload.interactions else "u"
    integers = ["taken", *(f"n{axis}" for axis in axes)]
    reals = ["duration", "mass", "allowed", *(f"l{axis}" for axis in axes)]
    index = "_index_x"
    for axis in axes[1:]:
        index = f"({index}) * n{axis} + _index_{axis}"
    slots = {
        name: f"((complex *) (fields + points))[{n}*points + {index}]"
        for n, name in enumerate(names)
    }
    return _SCRIPT.format(
        arguments="".join(
            f'<argument name="{name}" type="{kind}" default_value="16"/>'
            for kind, group in (("integer", integers), ("real", reals))
            for name in group
        ),
        size=" * ".join(f"n{axis}" for axis in axes),
        fields=1 + 2 * len(names),
        dimensions="".join(
            f'<dimension name="{a}" lattice="n{a}" domain="(-l{a}, l{a})"/>' for a in axes
        ),
        index=index,
        components=" ".join(names),
        load=" ".join(f"{name} = {slot};" for name, slot in slots.items()),
        store=" ".join(f"{slot} = {name};" for name, slot in slots.items()),
        drive=_DRIVE.format(*workload.drive) if workload.drive else "",
        integrator=_integrator(workload, algorithm, axes, names),
    )


def _call(command: list[str], folder: Path) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{command[0]} failed in {folder}:\n{done.stdout}{done.stderr}")
    return done.stdout


@cache
def _program(text: str) -> Path:
    folder = CACHE / f"xmds-{hashlib.sha256((text + _FLAGS).encode()).hexdigest()[:10]}"
    if not (folder / "peer").exists():
        print("Compiling an XMDS2 script, once.", file=sys.stderr)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "peer.xmds").write_text(text)
        _call(["xmds2", "--no-compile", "peer.xmds"], folder)
        source = (folder / "peer.cc").read_text()
        source = source.replace(_STEPS, "taken").replace(_TOLERANCE, "allowed")
        (folder / "peer.cc").write_text(source)
        python = Path(str(shutil.which("xmds2"))).read_text().splitlines()[0][2:].split()
        home = _call([*python, "-c", "import xpdeint; print(xpdeint.__path__[0])"], folder)
        includes = f"-I{home.strip()}/includes"
        _call(["g++", *_FLAGS.split(), includes, "peer.cc", "-o", "peer", "-lfftw3"], folder)
    return folder / "peer"


def _mean_potential(workload: Workload, potential: Array, psi: Array) -> float:
    """Taking it out of V slows the phase that the integrator must follow."""
    density = np.abs(psi) ** 2
    g = np.mean(workload.interactions or workload.interaction)
    total = density.reshape(-1, *potential.shape).sum(axis=0)
    return float(np.average(potential + g * total, weights=total))


def solve(workload: Workload, settings: dict[str, Any]) -> Array:
    shape = fourier.cells_for(workload, settings["cells"])
    potential, initial = workload.sampled(shape)
    offset = _mean_potential(workload, potential, initial) if settings.get("offset") else 0.0
    values = {
        "taken": settings.get("steps", 100),  # or the first guess of an adaptive one
        "allowed": settings.get("tolerance", 1),
        "duration": workload.end,
        "mass": workload.mass,
    }
    for axis, count, half in zip("xyz", shape, workload.half_widths, strict=False):
        values |= {f"n{axis}": count, f"l{axis}": half}
    program = _program(script(workload, settings["algorithm"]))
    command = [str(program), *(f"--{k}={v}" for k, v in values.items())]
    if Clock.limit is not None:
        command = ["prlimit", f"--cpu={int(Clock.limit) + 1}:", "--core=0", *command]
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data")
        data.write_bytes((potential - offset).tobytes() + initial.astype(complex).tobytes())
        home = {"HOME": _HOME.name, "PATH": os.defpath}
        done = subprocess.run(command, cwd=folder, env=home, capture_output=True, text=True)
        if Clock.limit is not None and done.returncode == -signal.SIGXCPU:
            Clock.seconds += Clock.limit + 1
            return np.nan * initial
        if done.returncode:
            raise SystemExit(f"XMDS2's program failed:\n{done.stdout}{done.stderr}")
        result = np.fromfile(data)
    Clock.seconds += result[0]
    psi = result[potential.size :].view(complex).reshape(initial.shape)
    return np.asarray(psi * np.exp(-1j * offset * workload.end))
