"""What each command does with its parsed arguments. Each returns the exit status.

The solver is imported inside the functions, so that --help and a mistyped flag answer at once.
"""

from __future__ import annotations

import json
import os
import time
from argparse import Namespace
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi_tdse.analysis.plots.request import parse_places
from mpi_tdse.cli import console, wording
from mpi_tdse.cli.progress import Progress, progress_for
from mpi_tdse.errors import InputError

if TYPE_CHECKING:
    from mpi_tdse.case import Case
    from mpi_tdse.parallel.communicator import Communicator
    from mpi_tdse.simulation.loop import Simulation
    from mpi_tdse.simulation.stationary import GroundStates
    from mpi_tdse.simulation.summary import Summary

_NOT_OPTIONS = ("command", "execute", "file")


def run_command(arguments: Namespace) -> int:
    started = time.monotonic()
    from mpi_tdse.cli.summary import describe
    from mpi_tdse.simulation.loop import Simulation

    case, comm = _case_from(arguments)
    with closing(
        progress_for(case.time.steps if case.has_time else 0, arguments.quiet)
    ) as progress:
        simulation = Simulation(
            case,
            _output_path(arguments, case.name, comm, arguments.resume),
            overwrite=arguments.overwrite,
            resume=arguments.resume,
            wall_time=arguments.wall_time,
            notify=progress.tell,
            process_grid=arguments.process_grid,
        )
        _follow(simulation, comm, progress, arguments.quiet)
    summary = simulation.summary
    if arguments.json:
        console.print_json(summary.as_dict())
        if not summary.finished:
            console.note(_what_next(summary, arguments))
    else:
        console.say(describe(summary, case, time.monotonic() - started))
        console.say(_what_next(summary, arguments))
    return console.FINISHED if summary.finished else console.STOPPED_EARLY


def _follow(simulation: Simulation, comm: Communicator, progress: Progress, quiet: bool) -> None:
    from mpi_tdse.parallel import process_grid

    case = simulation.case
    for state in simulation:
        # Wait for the first state, so that a refused case prints nothing but its error.
        if state.step == simulation.first_step < case.time.steps:
            wording.note_limitations(comm, progress.tell)
            if not quiet:
                ranks = process_grid.describe(simulation.process_grid)
                progress.tell(f"{case.name}: {wording.grid(case)}, {wording.steps(case)}, {ranks}")
        progress.show(state.step, state.t)


def _what_next(summary: Summary, arguments: Namespace) -> str:
    if summary.finished:
        return wording.how_to_draw(summary.path)
    changes = [word for change in arguments.overrides for word in ("--set", change)]
    command = console.command_line("run", arguments.case, *changes, "-o", summary.path, "--resume")
    return f"Stopped by {summary.stopped_by}, with a checkpoint. To continue:\n  {command}"


def examples_command(arguments: Namespace) -> int:
    from mpi_tdse.case.reader import example_names, example_summary, example_text

    if arguments.name is not None:
        console.say(example_text(arguments.name).rstrip("\n"))
        return console.FINISHED
    names = example_names()
    width = max(map(len, names))
    console.say("\n".join(f"{name:{width}}  {example_summary(name)}" for name in names))
    console.note(
        f"\nRun one:         {console.command_line('NAME')}"
        f"\nStart from one:  {console.command_line('examples', 'NAME')} > mine.toml"
    )
    return console.FINISHED


def check_command(arguments: Namespace) -> int:
    from mpi_tdse.analysis.checks import check
    from mpi_tdse.bases import bases_of
    from mpi_tdse.parallel.process_grid import describe
    from mpi_tdse.storage.disk import in_units

    case, _ = _case_from(arguments)
    report = check(case, arguments.ranks, process_grid=arguments.process_grid)
    if arguments.json:
        console.print_json(asdict(report))
        return console.FINISHED
    spacings = " × ".join(basis.describe_spacing() for basis in bases_of(case))
    ranks = describe(report.process_grid)
    rows = [("grid", f"{wording.grid(case)}, spacing {spacings}")]
    if case.has_time:
        output = in_units(report.output_bytes) + " before compression" * case.output.compress
        rows += [
            ("time", f"{wording.steps(case)}, each {case.time.step:.4g}"),
            ("output", f"{output}, and {in_units(report.checkpoint_bytes)} a checkpoint"),
        ]
    rows.append(("memory", f"{in_units(report.memory_per_rank)} a rank on {ranks}"))
    if report.speed_up and report.useful_ranks and report.ranks > 1:
        gain = f"{report.speed_up:.{1 if report.speed_up < 10 else 0}f} times as fast as one rank"
        useful = wording.counted(report.useful_ranks, "rank")
        rows.append(("scaling", f"a projection: {gain}; it pays to use up to {useful}"))
    verdict = wording.counted(len(report.warnings), "warning") if report.warnings else "no warnings"
    console.say(f"{case.name} is valid, with {verdict}.\n{wording.table(rows)}")
    for warning in report.warnings:
        console.say(f"warning: {warning}")
    for note in report.notes:
        console.say(f"note: {note}")
    return console.FINISHED


def converge_command(arguments: Namespace) -> int:
    from mpi_tdse.analysis.convergence.study import converge
    from mpi_tdse.analysis.destination import publish

    case, comm = _case_from(arguments)
    path = arguments.output
    with comm.collective_errors():
        if path is not None and comm.rank == 0:
            _check_output(path, arguments)
    result = converge(
        case,
        arguments.target,
        notify=console.note,
        states=arguments.states,
        from_initial=arguments.from_initial,
        process_grid=arguments.process_grid,
    )
    written = path if result.better is not None else None
    try:
        with comm.collective_errors():
            if written and result.better is not None and comm.rank == 0:
                heading = f"# {case.name}, with settings for an error of {result.target:g}\n\n"
                text = heading + _portable_text(result.better, path)
                publish(
                    lambda draft: draft.write_text(text, "utf-8"), path, path, arguments.overwrite
                )
    except BaseException:
        console.note(str(result))  # the study may have taken hours
        raise
    if arguments.json:
        console.print_json(result.as_dict() | {"path": written})
    else:
        console.say(f"\n{result}")
        if written:
            command = [] if case.has_time and not arguments.states else ["ground"]
            command = ["ground", "--from-initial"] if arguments.from_initial else command
            console.say(f"\nWrote {written}. To run it: {console.command_line(*command, written)}")
    return console.FAILED if result.obstacle else console.FINISHED


def _check_output(path: Path, arguments: Namespace) -> None:
    """Refuses an unusable -o before the study starts, as that may take hours."""
    if arguments.target is None:
        raise InputError("-o writes the case for a wanted error. Name one, as in --target 1e-8.")
    if path.is_dir() or path.suffix in (".h5", ".hdf5"):
        raise InputError(f"-o needs the name of a case file, such as better.toml, not {path}.")
    if os.path.lexists(path) and not arguments.overwrite:
        raise InputError(f"{path} exists. Choose another name, or add --overwrite.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path} cannot be written: {path.parent} is not a writable folder.")


def _portable_text(case: Case, path: Path) -> str:
    """Returns the case as TOML, with its files named relative to `path`."""
    from mpi_tdse.analysis.convergence.variants import fields
    from mpi_tdse.case.fields import FileField

    text = case.to_toml()
    used = [data for field in fields(case).values() for data in field.data]
    for field in (*case.define.values(), *used):
        if isinstance(field, FileField):
            real = field.path.parent.resolve() / field.path.name
            names = (str(field.path), os.path.relpath(real, path.parent.resolve()))
            old, new = (f"file = {json.dumps(name, ensure_ascii=False)}" for name in names)
            text = text.replace(old, new)
    return text


def ground_command(arguments: Namespace) -> int:
    from mpi_tdse.analysis.ground import ground

    case, comm = _case_from(arguments)
    path = _output_path(arguments, f"{case.name}-ground", comm)
    overwrite = arguments.overwrite
    found = ground(
        case,
        arguments.states,
        output=path,
        overwrite=overwrite,
        notify=console.note,
        process_grid=arguments.process_grid,
        from_initial=arguments.from_initial,
        component=arguments.component,
        excitations=arguments.excitations,
    )
    wording.note_limitations(comm, console.note)
    if arguments.json:
        extra = {"chemical_potentials": found.chemical_potentials} if case.components else {}
        units = {"units": asdict(case.units)} if case.units else {}
        console.print_json(found.as_dict() | extra | {"ranks": comm.size} | units)
    else:
        iterations = wording.counted(found.iterations, "iteration")
        console.say(f"{case.name}: {wording.grid(case)}, converged in {iterations}.")
        console.say(_levels(found, case.unit("energy")))
        console.say(f'To start a run from it: initial = {{ file = "{path}" }}')
        console.say(wording.how_to_draw(path))
    return console.FINISHED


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
    if len(found.excitations):
        modes = enumerate(zip(found.excitations, found.growth_rates, strict=True))
        rows = [
            (str(n), f"{e:<#22.9g}{rate:.6g}".removesuffix(" 0").rstrip()) for n, (e, rate) in modes
        ]
        heading = f"{heading:22}" + "growth rate" * bool(found.growth_rates.any())
        text += "\n" + wording.table([("excitation", heading.rstrip()), *rows])
    if found.starts > 1:
        energies = ", ".join(f"{energy:.7g}" for energy in found.minima)
        listed = "this one minimum" if len(found.minima) == 1 else f"the minima {energies} {unit}"
        work = f"{found.starts} starts and {found.total_iterations} iterations in all"
        text += f"\n{work} found {listed}".rstrip() + "."
    return text + "\nThis state is a saddle point of the energy, not a minimum." * found.is_saddle


def scan_command(arguments: Namespace) -> int:
    from mpi_tdse.analysis.scanning.driver import scan
    from mpi_tdse.analysis.scanning.planning import runs_of

    case, comm = _case_from(arguments)
    names = ("ground", "ranks_per_run", "resume", "overwrite", "wall_time", "states", "excitations")
    options = {name: getattr(arguments, name) for name in (*names, "from_initial")}
    path = _output_path(arguments, f"{case.name}-scan", comm, arguments.resume)
    with closing(progress_for(runs_of(case), arguments.quiet, "run")) as progress:
        summary = scan(case, path, **options, notify=progress.tell, progress=progress.show)
    advice = wording.how_to_draw(path)
    if not summary.finished:
        advice = f"Stopped by {summary.stopped_by}. To continue, repeat it with -o {path} --resume."
    if arguments.json:
        console.print_json(summary.as_dict())
    else:
        console.say(f"{summary}\n\n{advice}")
    if not summary.finished:
        return console.STOPPED_EARLY
    return console.FAILED if summary.failed else console.FINISHED


def info_command(arguments: Namespace) -> int:
    from mpi_tdse.analysis.info import info

    report = info(arguments.file)
    if arguments.json:
        console.print_json(report.as_dict())
    else:
        console.say(report.case.rstrip("\n") if arguments.case else str(report))
    return console.FINISHED


def plot_command(arguments: Namespace) -> int:
    from mpi_tdse.analysis.plots.api import plot

    options = {name: value for name, value in vars(arguments).items() if name not in _NOT_OPTIONS}
    options["at"] = parse_places(arguments.at)
    options["observables"] = " ".join(arguments.observables).replace(",", " ").split()
    console.say(str(plot(arguments.file, **options)))
    return console.FINISHED


def spectrum_command(arguments: Namespace) -> int:
    from mpi_tdse.analysis.spectra.api import spectrum

    names = ("of", "log", "overwrite", "component", "harmonics", "title")
    options = {name: getattr(arguments, name) for name in names}
    found = spectrum(arguments.file, arguments.output, at=parse_places(arguments.at), **options)
    if arguments.json:
        console.print_json(found.as_dict())
    else:
        written = " and ".join(arguments.output)
        hint = "For the whole table and a picture, add -o spectrum.csv -o spectrum.png."
        console.say(f"{found}\n\n{f'Wrote {written}.' if written else hint}")
    return console.FINISHED


def export_command(arguments: Namespace) -> int:
    from mpi_tdse.analysis.export import export

    options: dict[str, Any] = {"overwrite": arguments.overwrite, "at": parse_places(arguments.at)}
    console.say(str(export(arguments.file, arguments.output, **options)))
    return console.FINISHED


def _case_from(arguments: Namespace) -> tuple[Case, Communicator]:
    """Returns the case that CASE and --set describe, and the world communicator. Collective."""
    from mpi_tdse.case import load_case
    from mpi_tdse.case.reader import parse_override
    from mpi_tdse.parallel.agreement import require_same_case
    from mpi_tdse.parallel.communicator import Communicator

    comm = Communicator()
    with comm.collective_errors():
        case = load_case(arguments.case, dict(map(parse_override, arguments.overrides)))
    require_same_case(case, comm)
    return case, comm


def _output_path(arguments: Namespace, name: str, comm: Communicator, resume: bool = False) -> Path:
    """Returns the file given with -o, or else `name` with the next free number. Collective."""
    from mpi_tdse.storage.naming import next_output

    given: Path | None = arguments.output
    return next_output(name, comm, resume) if given is None else given
