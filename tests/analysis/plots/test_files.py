"""The files that `plot` writes, and what it refuses."""

import shutil
import sys

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image, ImageSequence

from launch import run_python
from mpi_tdse import InputError, StorageError, TdseError, plot
from mpi_tdse.analysis.plots import drawing
from mpi_tdse.analysis.plots.request import parse_places
from mpi_tdse.cli.main import main


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_without_a_name_the_next_free_one_is_taken(result, tmp_path):
    (tmp_path / "packet-cut.png").write_text("mine")
    assert str(plot(result("packet"), kind="cut")) == "packet-cut-2.png"
    assert (tmp_path / "packet-cut.png").read_text() == "mine"
    assert Image.open("packet-cut-2.png").width > 1000
    assert names(tmp_path) == ["packet-cut-2.png", "packet-cut.png"]


def test_a_named_file_is_replaced_only_when_asked(result, tmp_path):
    picture = tmp_path / "a.svg"
    picture.write_text("mine")
    with pytest.raises(InputError, match="overwrite=True"):
        plot(result("packet"), picture)
    with pytest.raises(InputError, match="no snapshot 9"):
        plot(result("packet"), picture, snapshot=9, overwrite=True)
    assert picture.read_text() == "mine"
    plot(result("packet"), picture, kind="cut", overwrite=True)
    assert "<svg" in picture.read_text()
    assert names(tmp_path) == ["a.svg"]


def test_a_file_that_appears_during_the_drawing_is_kept(result, tmp_path, monkeypatch):
    def draw(source, request, path):
        path.write_text("picture")
        (tmp_path / "a.png").write_text("mine")

    monkeypatch.setattr(drawing, "draw", draw)
    with pytest.raises(InputError, match="overwrite=True"):
        plot(result("packet"), "a.png")
    assert (tmp_path / "a.png").read_text() == "mine"


def gif_frames(path):
    return [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(Image.open(path))]


def mp4_frames(path):
    reader = imageio_ffmpeg.read_frames(str(path))
    width, height = next(reader)["size"]
    return [np.frombuffer(frame, np.uint8).reshape(height, width, 3) for frame in reader]


@pytest.mark.parametrize(("name", "frames"), [("a.gif", gif_frames), ("a.mp4", mp4_frames)])
def test_a_movie_shows_the_packet_moving_at_its_velocity(result, name, frames):
    centres = []
    for frame in frames(plot(result("packet"), name, at={"x": (-3, 4), "y": (-4, 3)})):
        red, green, blue = frame[:, : frame.shape[1] * 7 // 10].astype(int).transpose(2, 0, 1)
        rows, columns = np.nonzero((red > 200) & (green > 160) & (blue < 100))
        centres.append((columns.mean(), -rows.mean()))
    first, second = np.diff(centres, axis=0)
    assert first == pytest.approx(second, abs=1.5)
    assert first[0] > 20
    assert first[1] / first[0] == pytest.approx(-0.5, abs=0.03)


def test_missing_matplotlib_gets_the_remedy(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(TdseError, match="pip install matplotlib"):
        plot(result("packet"))


def test_missing_ffmpeg_gets_the_remedy(result, monkeypatch, tmp_path):
    path = result("packet")
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(TdseError, match=r"pip install imageio-ffmpeg.*\.gif"):
        plot(path, "a.mp4", kind="cut")
    assert names(tmp_path) == []


def test_an_ffmpeg_that_fails_leaves_no_file(result, monkeypatch, tmp_path):
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", shutil.which("false"))
    with pytest.raises(StorageError, match="ffmpeg could not"):
        plot(result("packet"), "a.mp4", kind="cut")
    assert names(tmp_path) == []


@pytest.mark.parametrize(
    ("name", "output", "options", "message"),
    [
        ("packet", "a.bmp", {}, r"End its name with \.png"),
        ("packet", "missing/a.png", {}, "no directory missing"),
        ("packet", ".", {}, "is a directory"),
        ("packet", None, {"kind": "fase"}, "Did you mean phase"),
        ("packet", None, {"time": 1.5}, "Choose a time from 0 to 1"),
        ("packet", None, {"time": np.nan}, "Choose a time from 0 to 1"),
        ("packet", None, {"time": 1, "snapshot": 1}, "not both"),
        ("packet", None, {"snapshot": -4}, "from 0 to 2"),
        ("packet", None, {"at": {"z": 0}}, "Choose from: x, y, t"),
        ("packet", None, {"at": {"x": 10}}, "Choose x from -8 to 9"),
        ("packet", None, {"at": {"x": (1, 1)}}, "two different ends"),
        ("packet", None, {"at": {"x": np.inf}}, "finite"),
        ("packet", None, {"at": {"x": 0, "y": 0}}, "one point"),
        ("packet", None, {"at": {"t": 1}}, "use `time`"),
        ("packet", None, {"at": {"t": (0.1, 0.2)}}, "No snapshot lies"),
        ("packet", None, {"at": {"px": (50, 60)}, "kind": "momentum"}, "holds only px"),
        ("packet", None, {"peak": 0}, "positive"),
        ("packet", None, {"observables": ["x"]}, 'kind="observables"'),
        ("packet", None, {"observables": "enrgy", "kind": "observables"}, "mean energy"),
        ("packet", None, {"kind": "spectrum", "time": 1}, "do not apply"),
        ("packet", "a.gif", {"kind": "spectrum"}, "no movie"),
        ("packet", "a.gif", {"time": 1}, r'at={"t": \(FROM, TO\)}'),
        ("packet", "a.gif", {"at": {"t": (0.9, 1)}}, "two snapshots"),
        ("ring", None, {"kind": "spectrum"}, "this file has 2"),
        ("packet", None, {"cmap": "virdis"}, "`cmap` must be a colour map"),
        ("packet", None, {"title": r"$\alfa$"}, "cannot be typeset"),
        ("packet", None, {"component": "up"}, "no components"),
        ("packet", None, {"kind": "isosurface"}, "three free axes"),
        ("packet", None, {"level": 1}, 'kind="isosurface"'),
        ("packet", None, {"kind": "cut", "vortices": True}, "vortices=True goes with"),
        ("packet", None, {"ax": "left"}, "must be matplotlib axes"),
        ("packet", "a.png", {"ax": "left"}, "not both"),
        ("ball", None, {"vortices": True}, 'at={"z": 0}'),
        ("ball", None, {"kind": "isosurface", "level": 9}, "Lower `level`"),
        ("trap", None, {"time": 0}, "`snapshot`"),
        ("trap", None, {"kind": "observables"}, 'kind="spectrum"'),
    ],
)
def test_refusals_name_the_remedy_and_write_nothing(
    result, tmp_path, name, output, options, message
):
    with pytest.raises(InputError, match=message):
        plot(result(name), output, **options)
    assert names(tmp_path) == []


def test_places_as_they_are_typed():
    assert parse_places(["x=-1:2.5, z = 1e-3", "t=3:1"]) == {"x": (-1, 2.5), "z": 1e-3, "t": (3, 1)}
    for text in ("x", "x=", "x=1:", "x=1,5", "x=1:2:3", "x=1,x=2"):
        with pytest.raises(InputError, match="`at`"):
            parse_places([text])


def test_the_command_passes_on_its_options(result, monkeypatch, capsys):
    requests = []

    def draw(source, request, path):
        requests.append(request)
        path.touch()

    monkeypatch.setattr(drawing, "draw", draw)
    command = ["plot", str(result("packet")), "--log", "--at", "t=0:1"]
    assert main([*command, "--kind", "observables", "--observables", "x,y", "norm"]) == 0
    assert main([*command, "--time", "0.5", "--peak", "2", "-o", "a.pdf"]) == 0
    assert capsys.readouterr().out == "packet-observables.png\na.pdf\n"
    first, second = requests
    assert (first.observables, first.log, first.at) == (("x", "y", "norm"), True, {"t": (0, 1)})
    assert (second.kind, second.time, second.peak) == ("density", 0.5, 2)
    assert main([*command, "-o", "a.pdf"]) == 2


def test_plot_and_info_need_no_display_no_mpi_and_no_solver(result, tmp_path):
    script = f"""
import sys
from mpi_tdse.cli.main import main
statuses = [main([command, {str(result("packet"))!r}]) for command in ("info", "plot")]
mpi = sys.modules.get("mpi4py.MPI")
heavy = {{"numba", "matplotlib.pyplot"}} & set(sys.modules)
print(statuses, bool(mpi and mpi.Is_initialized()), heavy)
"""
    done = run_python("-c", script, cwd=tmp_path, env={"DISPLAY": "", "MPLBACKEND": "TkAgg"})
    assert done.stdout.splitlines()[-2:] == ["packet.png", "[0, 0] False set()"], done.stderr


@pytest.mark.parametrize("title", ["量子 量", "$x^2$ 量子"])
def test_glyphs_that_the_font_lacks_give_one_note(title, result, capsys, caplog):
    assert main(["plot", str(result("packet")), "--title", title]) == 0
    (note,) = capsys.readouterr().err.splitlines()
    assert note.startswith("note: the font lacks '子量'") and not caplog.records
    with pytest.warns(UserWarning, match="the font lacks") as caught:
        plot(result("packet"), title=title)
    assert len(caught) == 1
