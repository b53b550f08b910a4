"""The rules of docs/architecture.md that a reading of the source can check."""

import ast
import re

import pytest

from launch import ROOT

PACKAGE = ROOT / "mpi_tdse"
SOURCES = {str(p.relative_to(PACKAGE)): p.read_text("utf-8") for p in PACKAGE.rglob("*.py")}
NUMERICAL = ("propagators/", "eigensolvers/", "diagnostics/", "linalg/")


def files_with(pattern, among=""):
    return {
        name
        for name, text in SOURCES.items()
        if name.startswith(among) and re.search(pattern, text)
    }


def test_only_the_bases_and_the_public_interface_read_the_spacing():
    assert files_with(r"(?<!np)\.spacing\b") == {
        "bases/uniform.py",
        "case/case.py",
        "case/tables.py",
    }


def test_only_the_grid_takes_inner_products_of_states():
    assert files_with(r"np\.vdot|cell_volume", (*NUMERICAL, "operators/")) == {"linalg/shifted.py"}


def test_no_solver_or_check_asks_for_a_terms_class_or_whether_there_are_components():
    terms = "Element|MeanField|StateCoupling|Interaction|Nonlinear|Convolution|Kinetic"
    assert not files_with(rf"isinstance\(.*\b({terms})\b", NUMERICAL)
    assert not files_with(r"\b(if|not|and|or|bool\() ?[\w.]*\.components\b(?!\[)", NUMERICAL)


@pytest.mark.parametrize("name", sorted(SOURCES))
def test_a_docstring_says_what_it_is_about(name):
    fragments = (
        r"(Of|That of|Those|The same|With(out)? (a|the)|By the|From the|As|But|Collective)\b"
    )
    kinds = ast.Module | ast.ClassDef | ast.FunctionDef
    texts = (
        ast.get_docstring(n) for n in ast.walk(ast.parse(SOURCES[name])) if isinstance(n, kinds)
    )
    assert [text for text in texts if text and re.match(fragments, text)] == []
