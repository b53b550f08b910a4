"""Find the lowest eigenstates of a linear case, or the ground state of a condensate."""

from __future__ import annotations

import argparse
from dataclasses import asdict
from typing import TYPE_CHECKING

from mpi_tdse.cli import console, status, wording
from mpi_tdse.cli.arguments import (
    add_case,
    add_json,
    add_process_grid,
    add_result,
    case_from,
    count,
    output_path,
)

if TYPE_CHECKING:
    from mpi_tdse.analysis.ground import GroundStates


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--states", metavar="K", type=count, default=1, help="how many states (default: 1)"
    )
    parser.add_argument(
        "--from-initial",
        action="store_true",
        help="find the energy's local minimum near the initial state, such as a vortex",
    )
    add_result(parser)
    add_process_grid(parser)
    add_json(parser)


def execute(arguments: argparse.Namespace) -> int:
    from mpi_tdse.analysis.ground import ground

    case, comm = case_from(arguments)
    path = output_path(arguments, f"{case.name}-ground", comm)
    overwrite = arguments.overwrite
    found = ground(
        case,
        arguments.states,
        output=path,
        overwrite=overwrite,
        notify=console.note,
        process_grid=arguments.process_grid,
        from_initial=arguments.from_initial,
    )
    wording.note_limitations(comm, console.note)
    if arguments.json:
        keys = ("energies", "chemical_potential", "residuals", "iterations", "path", "warnings")
        extra = ("chemical_potentials",) if case.components else ()
        units = {"units": asdict(case.units)} if case.units else {}
        console.print_json(
            {key: getattr(found, key) for key in (*keys, *extra)} | {"ranks": comm.size} | units
        )
    else:
        iterations = wording.counted(found.iterations, "iteration")
        console.say(f"{case.name}: {wording.grid(case)}, converged in {iterations}.")
        console.say(_levels(found, case.unit("energy")))
        console.say(f'To start a run from it: initial = {{ file = "{path}" }}')
        console.say(wording.how_to_draw(path))
    return status.FINISHED


def _levels(found: GroundStates, unit: str) -> str:
    heading = f"energy ({unit})" if unit else "energy"
    rows = [("state", f"{heading:21} residual")]
    for index, (energy, residual) in enumerate(zip(found.energies, found.residuals, strict=True)):
        rows.append((str(index), f"{energy:<#22.13g}{residual:.1e}"))
    text = wording.table(rows)
    if found.chemical_potential is not None:
        text += f"\n  chemical potential {found.chemical_potential:#.13g} {unit}".rstrip()
    else:
        for name, value in found.chemical_potentials.items():
            text += f"\n  chemical potential of {name} {value:#.13g} {unit}".rstrip()
    return text
