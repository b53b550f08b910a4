"""Draws the manual's gallery: python tools/gallery.py RESULTS docs/images/gallery.png

The examples are solved into the folder RESULTS, unless their files are already there.
grids.png, photoelectrons.png, experiments.png and pump-probe.png are drawn beside the gallery.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

import mpi_tdse

# Each example's options for `plot`, which frame a square.
TILES: dict[str, dict[str, Any]] = {
    "double-slit": {"at": {"x": (-2, 16)}},
    "aharonov-bohm": {"at": {"x": (-6, 6), "y": (-6, 6)}},
    "conical-intersection": {"at": {"x": (-1, 11), "y": (-6, 6)}},
    "laser-atom": {},
    "stadium": {"at": {"x": (-6.6, 0.6), "y": (-3.6, 3.6)}},
    "vortex-lattice": {"at": {"x": (-7.5, 7.5), "y": (-7.5, 7.5)}},
    "spin-1": {"component": "plus"},
    "dipolar-droplet": {"at": {"y": 0, "z": (-5, 5)}},
}


def solved(name: str, folder: Path) -> Path:
    case, path = mpi_tdse.load_case(name), folder / f"{name}.h5"
    if case.scan:
        mpi_tdse.scan(case, path, resume=True, notify=print)
    elif case.has_time:
        mpi_tdse.run(case, path, resume=True, notify=print)
    elif not path.exists():
        mpi_tdse.ground(case, output=path, from_initial=bool(case.equation.initial), notify=print)
    return path


def draw_grids(results: Path, folder: Path) -> None:
    """Draws the examples on grids that are not uniform, and the atom's spectrum."""
    atom, diode, cigar = (
        solved(name, results) for name in ("hydrogen-pulse", "resonant-diode", "cigar")
    )
    figure = Figure(figsize=(11, 6.6), dpi=80, layout="constrained")
    panels = figure.subplot_mosaic("AB;CC", height_ratios=(2.2, 1))
    frame = {"z": (-45, 45), "rho": (-35, 35)}
    mpi_tdse.plot(atom, ax=panels["A"], time=84, at=frame, log=True, peak=1e-3)
    mpi_tdse.spectrum(diode).draw(panels["B"]).set_title("resonant-diode")
    mpi_tdse.plot(cigar, ax=panels["C"])
    figure.savefig(folder / "grids.png")
    mpi_tdse.spectrum(atom, picture := folder / "photoelectrons.png", log=True, overwrite=True)
    Image.open(picture).convert("RGB").resize((680, 671)).save(picture, optimize=True)


def draw_experiments(results: Path, folder: Path) -> None:
    names = ("diode-bias", "atom-pulse", "stirred-condensate", "pump-probe")
    diode, atom, stirred, molecule = (solved(name, results) for name in names)
    modes = results / "condensate-modes.h5"
    mpi_tdse.ground(mpi_tdse.load_case(modes.stem), excitations=8, output=modes, overwrite=True)
    figure = Figure(figsize=(11, 8), dpi=80, layout="constrained")
    corners = figure.subfigures(2, 2).ravel()
    panels = corners[0].subplots(2, 4)
    mpi_tdse.plot(modes, ax=panels, kind="modes")
    corners[0].suptitle(modes.stem)
    for axes in panels.flat:
        axes.set(xticks=[], yticks=[], xlabel="", ylabel="", xlim=(-5, 5), ylim=(-5, 5))
    mpi_tdse.spectrum(diode, at={"E": (20, 120)}).draw(corners[1].subplots()).set_title(names[0])
    electrons = mpi_tdse.spectrum(atom, at={"E": (0, 1)})
    electrons.draw(corners[2].subplots(), log=True).set_title(names[1])
    mpi_tdse.plot(stirred, ax=corners[3].subplots(), at={"speed": 0.6})
    figure.savefig(folder / "experiments.png")
    figure = Figure(figsize=(11, 3.6), dpi=80, layout="constrained")
    left, right = figure.subplots(1, 2)
    mpi_tdse.plot(molecule, ax=left, observables="ion.norm")
    mpi_tdse.plot(molecule, ax=right, kind="cut", at={"delay": 96}, time=126)
    figure.savefig(folder / "pump-probe.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("picture", type=Path)
    arguments = parser.parse_args()
    arguments.results.mkdir(parents=True, exist_ok=True)
    draw_grids(arguments.results, arguments.picture.parent)
    draw_experiments(arguments.results, arguments.picture.parent)
    figure = Figure(figsize=(12, 6), dpi=100, facecolor="black")
    canvas = FigureCanvasAgg(figure)
    figure.subplots_adjust(0, 0, 1, 1, wspace=0.02, hspace=0.02)
    for axes, (name, options) in zip(figure.subplots(2, 4).flat, TILES.items(), strict=True):
        mpi_tdse.plot(solved(name, arguments.results), ax=axes, title="", **options)
        for colour_bar in list(axes.child_axes):
            colour_bar.remove()
        axes.set_axis_off()
        axes.set_box_aspect(None)
        axes.set_aspect("equal", adjustable="box")
        place = axes.get_position(original=True)
        backing = {"facecolor": "black", "alpha": 0.6, "linewidth": 0}
        figure.text(place.x0 + 0.008, place.y0 + 0.016, name, color="white", size=13, bbox=backing)
    canvas.draw()
    # A palette makes the file a third of the size.
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.quantize(256).save(arguments.picture, optimize=True)


if __name__ == "__main__":
    main()
