"""The manual names every case key, flag and public name of the code, and none that it lacks.

A table's keys stand under a heading that names it, as in "### `[time]`", on any page. The flags
stand in the synopsis of command-line.md, and the names and their arguments in python.md.
"""

import dataclasses
import inspect
import re
import typing

import pydantic
import pytest

import mpi_tdse
from launch import ROOT
from mpi_tdse import registry
from mpi_tdse.analysis.plots.request import KINDS
from mpi_tdse.case import reading
from mpi_tdse.case.expressions.operations import FUNCTIONS, STATES
from mpi_tdse.case.keys import TABLES
from mpi_tdse.case.tables import Tables
from mpi_tdse.cli.parser import COMMANDS, command_parser
from mpi_tdse.storage.reader import Result

PAGES = {p.name: p.read_text("utf-8") for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
MANUAL = "\n".join(PAGES.values())
BLOCK = re.compile(r"^ *```.*?^ *```$", re.MULTILINE | re.DOTALL)
FLAG = re.compile(r"(?<![\w-])--?[a-z][a-z-]*")
FILE_ENDINGS = {"py", "md", "h5", "toml", "png", "csv", "npy", "dat"}


def spans(text):
    """The inline code."""
    return re.findall(r"`([^`]+)`", BLOCK.sub("", text))


def words(text):
    return set(re.findall(r"\w+", " ".join(spans(text))))


def first_column(text, heading):
    """The names that begin the rows of the tables whose first heading matches `heading`."""
    tables = re.findall(rf"^\| (?:{heading}) \|.*\n((?:\|.*\n)+)", text + "\n", re.MULTILINE)
    cells = [row.split("|")[1] for table in tables for row in table.splitlines()]
    return {re.match(r"[\w-]*", span)[0] for cell in cells for span in spans(cell)} - {""}


def sections(table):
    """All the text under the headings that name the table, up to the next heading."""
    parts = re.split(r"^(?=#{1,4} )", BLOCK.sub("", MANUAL), flags=re.MULTILINE)
    return "\n".join(part for part in parts if re.match(rf"#.*`\[{table}[].]", part))


def models_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
        return [annotation]
    return [model for part in typing.get_args(annotation) for model in models_in(part)]


def keys_in(annotation):
    """The keys of a table, and of the inline tables in it."""
    fields = [item for model in models_in(annotation) for item in model.model_fields.items()]
    return {key for name, field in fields for key in (name, *keys_in(field.annotation))}


KEYS = {table: keys_in(field.annotation) for table, field in Tables.model_fields.items()}
KEYS["grid"].remove("name")  # an axis is named by its own key
KEYS["equation"] |= set(registry.TERMS) - {"kinetic"}


@pytest.mark.parametrize("table", TABLES)
def test_case_keys(table):
    text, keys = sections(table), KEYS.get(table, set())
    assert text, f"no heading names `[{table}]`"
    assert not keys - words(text), f"undocumented: {sorted(keys - words(text))}"
    if keys:
        assert first_column(text, "key") - keys == set(), "keys that the code lacks"


def test_the_keys_beside_file():
    keys = {"file", "values", *reading._KEYS}
    assert keys - words(MANUAL) == set()
    # Every table of keys that lists `dataset` is about these.
    for table in re.findall(r"^\| key \|.*\n(?:\|.*\n)+", MANUAL, re.MULTILINE):
        if "dataset" in (listed := first_column(table, "key")):
            assert listed - keys == set()


def test_every_table_and_dotted_key_in_the_manual_exists():
    headings = "\n".join(re.findall(r"^#+ .*", BLOCK.sub("", MANUAL), re.MULTILINE))
    assert set(re.findall(r"`\[(\w+)", headings)) == set(TABLES)
    # That page adds a term of its own, as an example.
    text = MANUAL.replace(PAGES["architecture.md"], "")
    for table in ("equation", "time", "method", "output"):
        named = set(re.findall(rf"(?<![\w./-]){table}\.([a-z_0-9]+)\b(?!\()", text))
        assert named - KEYS[table] - FILE_ENDINGS == set(), table


def test_choices_and_functions():
    assert {*registry.PROPAGATORS, *FUNCTIONS, *STATES} - words(PAGES["case.md"]) == set()
    assert first_column(PAGES["pictures.md"], "`--kind`") == set(KINDS)
    assert [name for name in mpi_tdse.example_names() if f"`{name}`" not in MANUAL] == []


def options(command):
    """Each option's spellings."""
    actions = command_parser(command)._actions
    return [set(a.option_strings) for a in actions if a.option_strings and a.dest != "help"]


def test_the_synopsis_has_every_command_with_exactly_its_flags():
    entries = BLOCK.search(PAGES["command-line.md"])[0].split("python -m mpi_tdse ")[1:]
    synopsis = {re.search(r"\w+", entry)[0]: set(FLAG.findall(entry)) for entry in entries}
    assert set(synopsis) == set(COMMANDS)
    for command, written in synopsis.items():
        assert [flags for flags in options(command) if not flags & written] == [], command
        assert written - set().union(*options(command)) == set(), command


def test_every_flag_in_the_manual_exists():
    for line in re.findall(r"-m mpi_tdse ([^`#|&\n]*)", MANUAL.replace("\\\n", " ")):
        command = next(iter(re.findall(r"\w+", line)), "run")
        known = set().union(*options(command if command in COMMANDS else "run"))
        assert set(FLAG.findall(line)) - known - {"--help", "--version"} == set(), line
    known = {flag for command in COMMANDS for flags in options(command) for flag in flags}
    # The manual also explains the flags of the tools and the job scripts.
    for path in [*ROOT.glob("tools/**/*"), *ROOT.glob("jobs/*")]:
        if path.is_file() and path.parent.name != "__pycache__":
            known |= set(FLAG.findall(path.read_text("utf-8")))
    named = {span.split()[0].split("=")[0] for span in spans(MANUAL) if span.startswith("--")}
    assert named - known - {"--help", "--version"} == set()


def test_environment_variables():
    files = [*ROOT.glob("mpi_tdse/**/*.py")]
    used = set(re.findall(r"MPI_TDSE_\w+", "".join(path.read_text("utf-8") for path in files)))
    listed = first_column(PAGES["command-line.md"], "variable")
    assert {name for name in listed if name.startswith("MPI_TDSE")} == used


def test_the_keys_of_the_summary():
    (text,) = re.findall(r"^### The summary\n.*?(?=^#)", PAGES["command-line.md"], re.M | re.S)
    assert first_column(text, "key") == {f.name for f in dataclasses.fields(mpi_tdse.Summary)}


def test_public_names():
    page = PAGES["python.md"]
    assert set(mpi_tdse.__all__) - words(page) == set()
    assert {name for name in vars(Result) if name[0] != "_"} - words(page) <= {
        *("saved_states", "problem")  # for resuming
    }
    modules = {path.stem for path in (ROOT / "mpi_tdse").iterdir()}
    named = set(re.findall(r"\bmpi_tdse\.([A-Za-z]\w*)", MANUAL))
    listed = first_column(page, "name|call|error") - {"case"}
    assert (named - modules | listed) - set(mpi_tdse.__all__) == set()
    for owner, thing in (("case", mpi_tdse.Case), ("summary", mpi_tdse.Summary)):
        attributes = set(re.findall(rf"`{owner}\.(\w+)", page))
        assert attributes - {*dir(thing), *inspect.get_annotations(thing)} == set()


CALLS = ["Case", "Simulation", *(name for name in mpi_tdse.__all__ if name.islower())]


@pytest.mark.parametrize("name", CALLS)
def test_arguments(name):
    documented = "Simulation" if name == "run" else name  # "with the same arguments"
    calls = [span for span in spans(PAGES["python.md"]) if span.startswith(f"{documented}(")]
    assert calls, "python.md has no signature"
    inside = re.sub(r"=(\([^)]*\)|[^,)]*)", "", max(calls, key=len)[len(documented) :])
    parameters = inspect.signature(getattr(mpi_tdse, name)).parameters.values()
    assert set(re.findall(r"\w+", inside)) == {
        p.name for p in parameters if p.kind != p.VAR_KEYWORD
    }
