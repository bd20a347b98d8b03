"""Programs and data that tests use where they are to be had."""

import shutil
from pathlib import Path

import pytest

from xl_adapt.lattice.k2_bridge import k2_problem

ROOT = Path(__file__).parents[2]


def benchmark_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip("the benchmark data is not beside the checkout")
    return path


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def sctk(name):
    return [name] if shutil.which(name) else [program("sctk"), name]


def import_k2():
    if problem := k2_problem():
        pytest.skip(f"k2 does not work here: {problem}")
    return pytest.importorskip("k2")
