"""Folders are small, and use none of another's private names. The order of imports is import-linter's to check."""

import ast
import functools
from collections import Counter
from pathlib import Path

import backtrader
import pytest

import letfarb
from letfarb.run.strategy_choice import STRATEGIES
from letfarb.strategies.arbitrage.models import MODELS

PACKAGE = Path(letfarb.__file__).parent
NAMED_TUPLES = {"_asdict", "_fields", "_replace", "_make"}
NUMBAS = {"_cache", "_load_overload", "_guard_against_spurious_io_errors"}  # used only with versions that were tried


def private(name):
    return name.startswith("_") and not name.endswith("__") and name != "_"


def defined(tree):
    """The private methods and attributes that a module's classes have."""
    names = set()
    for node in (node for cls in ast.walk(tree) if isinstance(cls, ast.ClassDef) for node in ast.walk(cls)):
        if isinstance(node, ast.FunctionDef):
            names.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            names |= {node.attr} if getattr(node.value, "id", "") == "self" else set()
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):  # backtrader's params
            names.add(node.value)
    return set(filter(private, names))


def used(tree):
    attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    return set(filter(private, attributes))


def trespasses(sources, excepted):
    """For sources by folder: each private name imported, or used where none of the folder's classes has it."""
    found = []
    for folder, texts in sources.items():
        trees = list(map(ast.parse, texts))
        imported = {n.name for t in trees for i in ast.walk(t) if isinstance(i, ast.ImportFrom) for n in i.names}
        foreign = set().union(*map(used, trees)) - set().union(*map(defined, trees)) - excepted
        found += [(folder, name) for name in sorted(foreign | set(filter(private, imported)))]
    return found


@functools.cache
def backtraders_names():
    theirs = [ast.parse(path.read_bytes()) for path in Path(backtrader.__file__).parent.rglob("*.py")]
    return set().union(*map(used, theirs), *map(defined, theirs))


def test_the_check_sees_a_trespass():
    sources = {
        "a": ["class A:\n def __init__(self): self._day = 1", "def day(a): return a._day"],
        "b": ["from a import _helper\ndef peek(a): return a._day, a._hook"],
    }
    assert trespasses(sources, {"_hook"}) == [("b", "_day"), ("b", "_helper")]


@pytest.mark.filterwarnings("ignore:invalid escape sequence")
def test_no_folder_uses_anothers_private_names():
    hooks = backtraders_names()
    sources = {}
    for path in PACKAGE.rglob("*.py"):
        sources.setdefault(str(path.parent.relative_to(PACKAGE)), []).append(path.read_bytes())
    assert len(sources) > 10
    assert trespasses(sources, hooks | NAMED_TUPLES | NUMBAS) == []


@pytest.mark.filterwarnings("ignore:invalid escape sequence")
def test_no_module_of_strategies_uses_anothers_private_names():
    sources = {path.relative_to(PACKAGE): [path.read_bytes()] for path in (PACKAGE / "strategies").rglob("*.py")}
    assert len(sources) > 30
    assert trespasses(sources, backtraders_names() | NAMED_TUPLES) == []


def test_a_folder_has_fifteen_modules_at_most():
    sizes = Counter(path.parent.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
    assert {folder: size for folder, size in sizes.items() if size > 15} == {}


def names_compared(source, names):
    comparisons = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Compare))
    return {part.value for node in comparisons for part in ast.walk(node) if isinstance(part, ast.Constant)} & {*names}


def test_no_code_asks_which_model_or_strategy_it_has():
    assert names_compared("if model in ('dsfm', 3): pass", MODELS) == {"dsfm"}
    assert [path.name for path in PACKAGE.rglob("*.py") if names_compared(path.read_bytes(), MODELS | STRATEGIES)] == []
