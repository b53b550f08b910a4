"""Case files as people save and type them."""

import codecs
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpi_tdse.case import Case, load_case
from mpi_tdse.case.reader import example_text, parse_case, parse_override
from mpi_tdse.errors import InputError
from mpi_tdse.grid.sampling import sampler

TEXT = '''\
# Schrödinger's café
[grid]
x = { min = -2, max = 2.000, points = 5 }
[define]
"é" = 1.5
[equation]
potential = """é * x²
    - 1"""
[time]
end = 1
steps = 30
'''
SAVED = {
    **{name: TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32")},
    **{name: TEXT.encode(name) for name in ("utf-16-le", "utf-16-be")},
    "utf-16-be with mark": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "two marks": 2 * codecs.BOM_UTF8 + TEXT.encode(),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "no-break spaces": TEXT.replace(" ", "\u00a0").encode(),
    "mixed encodings": b"# caf\xe9\n" + TEXT.encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_any_way_of_saving_gives_the_same_case(how, tmp_path):
    (path := tmp_path / "café.toml").write_bytes(SAVED[how])
    case = load_case(path)
    assert case == parse_case(TEXT).replace({"name": "café"})
    assert sampler(case, "potential", slice(None))(0).tolist() == [5, 0.5, -1, 0.5, 5]


SLIPS = [
    ("end = 1", "end = 1,5", "line 10: cannot read 'end = 1,5'"),
    ("end = 1", "end = 1,5", "1.5, not 1,5"),
    ("min = -2", "min = -2,5", "1.5, not 1,5"),
    ("min = -2", "min = −2", "plain minus"),
    ("end = 1", "end = 2*pi", 'in quotes, as in end = "2*pi"'),
    ("end = 1", "end = .5", "both sides of the point"),
    ("end = 1", "end = “2*pi”", "straight quotes"),
    ("end = 1", 'end = "2*pi', "Close the quotes"),
    ("end = 1", "end =", "Give the key a value"),
    ("end = 1", "end: 1", "key = value"),
    ("end = 1", "end = 1\nend = 2", "only once"),
    ("end = 1", "end = 2020-01-01", "neither a number"),
    ("steps = 30", "steps = 3.000", "Write 3 or 3000"),
    ("steps = 30", "steps = 3,000", "no thousands separator"),
    ('"é" =', "é =", "in quotes"),
    ('"é" =', "f(x) =", "without arguments"),
    ("[time]", "normalize = True\n[time]", "lower case"),
    ("[time]", 'initial = { file = "C:\\data\\a.npy" }\n[time]', "write / for"),
    ("[time]", "", "Did you mean 'end' in [time]?"),
    ("max = 2.000, ", "max = 2,\n", "on one line"),
    ("# S", "```toml\n# S", "Markdown"),
    ("end = 1", "end = " + "[" * 5000 + "]" * 5000, "nests too deep"),
    ("end = 1", "end = " + "[" * 50 + "]" * 50, "nests this deep"),
    ("end = 1", "end = " + "9" * 5000, "too many digits"),
    ("end = 1", "a." * 100_000 + "a = 1", "dozens of dots"),
    ("end = 1", "#" * 300_000, "limit of 256 KiB"),
]


@pytest.mark.parametrize(("old", "new", "message"), SLIPS, ids=[slip[2] for slip in SLIPS])
def test_slips_get_their_remedy(old, new, message, tmp_path):
    (path := tmp_path / "case.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        load_case(path)
    assert len(str(refusal.value)) < 500


def test_odd_spaces_in_a_files_name_are_kept():
    case = parse_case(TEXT.replace("[time]", 'initial.file = "9\u202fAM.npy"\n[time]'))
    assert case.equation.initial.path.name == "9\u202fAM.npy"


def test_what_is_no_case_file(tmp_path):
    (tmp_path / "trap.toml").write_text(TEXT, encoding="utf-8")
    (tmp_path / "result.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    np.save(tmp_path / "v.npy", np.ones(3))
    for source, message in {
        "sech_well": "Did you mean 'sech-well'?",
        "single-slit.toml": "Did you mean 'single-slit'?",
        "nothing-alike": "Examples: ",
        tmp_path / "trap": "trap.toml'?",
        tmp_path: "Is a directory",
        tmp_path / "result.h5": "use `info`",
        tmp_path / "v.npy": "not a text file",
    }.items():
        with pytest.raises(InputError, match=re.escape(message)):
            load_case(source)
    with pytest.raises(InputError, match="Did you mean 'free-packet'"):
        example_text("freepacket")


def test_paths_are_relative_to_the_case_but_in_overrides_to_the_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "cases").mkdir()
    text = TEXT.replace("[time]", 'initial = { file = "a.npy" }\n[time]')
    (folder / "case.toml").write_text(text, encoding="utf-8")
    case = load_case("cases/case.toml", {"equation.potential.file": "b.npy"})
    monkeypatch.chdir(folder)
    for same in (case, case.replace({"equation.initial.index": 1}), parse_case(case.to_toml())):
        assert same.equation.initial.path == folder / "a.npy"
        assert same.equation.potential.path == tmp_path / "b.npy"


OVERRIDES = {
    "time.steps=50": 50,
    " time.end = 2*pi ": "2*pi",
    "time.end=.5": ".5",
    "time.end=1,5": "1,5",
    "equation.potential=x==0": "x==0",
    'equation.potential="x^2"': "x^2",
    "equation.potential=2000-10-10": "2000-10-10",
    "equation.mass=[1, 2]": [1, 2],
    "equation.normalize=true": True,
    "equation.exact=none": None,
    'equation.initial={file="a.h5"}': {"file": "a.h5"},
}


@pytest.mark.parametrize("text", OVERRIDES)
def test_overrides(text):
    assert parse_override(text) == (text.partition("=")[0].strip(), OVERRIDES[text])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time.steps", "KEY=VALUE"),
        ("define.k=", "KEY=VALUE"),
        ("equation.initial={file=a.h5}", "in quotes"),
        ("time.steps=10.000", "Write 10 or 10000"),
    ],
)
def test_bad_overrides(text, message):
    with pytest.raises(InputError, match=message):
        load_case("single-slit", dict([parse_override(text)]))


@given(
    name=st.text(st.characters(codec="utf-8", exclude_characters="/\\\0"), max_size=20),
    low=st.floats(-1e6, -1e-6),
    mass=st.floats(1e-30, 1e30),
    constant=st.complex_numbers(max_magnitude=1e100),
    boundary=st.sampled_from(["zero", "wall", "periodic"]),
)
def test_a_written_case_reads_back_exactly(name, low, mass, constant, boundary):
    case = Case(
        name=f"a{name}",
        grid={"x": {"min": low, "max": "pi", "points": 9, "boundary": boundary}},
        define={"ω": constant},
        equation={"mass": [mass], "potential": "ω"},
    )
    read = parse_case(case.to_toml())
    assert (read.name, read.axes, read.masses) == (case.name, case.axes, (mass,))
    assert sampler(read, "potential", slice(1))(0)[0] == constant


@given(st.integers(0, len(TEXT)), st.integers(0, 8), st.text('[]{}=".,#\n 1ax\\-', max_size=4))
def test_a_damaged_file_is_read_or_refused_in_one_line(start, length, junk):
    try:
        case = parse_case(TEXT[:start] + junk + TEXT[start + length :])
    except InputError as refusal:
        assert "\n" not in str(refusal)
    else:
        assert parse_case(case.to_toml()) == case


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("x1t-,", max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["file", "x", "min", "index"]), inner, max_size=2)
    ),
    max_leaves=4,
)
KEYS = st.sampled_from(
    [
        *("name", "grid", "grid.x", "grid.x.min", "grid.x.points", "grid.x.boundary", "define"),
        *("define.é", "equation", "equation.hbar", "equation.mass", "equation.initial", "time"),
        *("equation.normalize", "time.end", "method.propagator", "method.tolerance"),
        *("output.stride", "output.checkpoint_every", "observables", "observables.a"),
    ]
)


@given(KEYS, VALUES)
def test_any_value_at_any_key_is_taken_or_refused_in_one_line(key, value):
    try:
        case = parse_case(TEXT).replace({key: value})
    except InputError as refusal:
        assert "\n" not in str(refusal)
    else:
        assert parse_case(case.to_toml()).axes == case.axes
