"""Compiled kernels are kept under a digest of their source, which must cover all that could change their code."""

import ast
import shutil

import pytest

from pmwa_dask._planning.warm_up import Example, Use, simulation_of
from pmwa_dask._updates import UPDATES
from pmwa_dask._worldlines.kernels.cache import CACHE_FOLDER, PACKAGE, digest_of, kernel_sources


def module_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


def imported_by(path):
    """The modules that a file imports, wherever in it."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            folder = PACKAGE.parent.joinpath(*node.module.split("."))
            yield from (f"{node.module}.{alias.name}" if folder.is_dir() else node.module for alias in node.names)


def test_kernels_import_nothing_that_could_change_their_code_but_other_kernels():
    sources = kernel_sources(PACKAGE)
    ours = {name for path in sources for name in imported_by(path) if name.split(".")[0] == "pmwa_dask"}
    outside = ours - set(map(module_of, sources))
    assert "pmwa_dask._worldlines.kernels.rng" in ours
    assert {name.split(".")[1] for name in outside} <= {"_ndarrays", "_host"}, outside


def test_only_files_in_the_digest_compile_anything():
    compilers = {"numba", "pmwa_dask._worldlines.kernels.jit"}
    compiling = {path for path in PACKAGE.rglob("*.py") if compilers & set(imported_by(path))}
    assert compiling
    assert compiling <= set(kernel_sources(PACKAGE))


def test_the_digest_follows_the_source_of_every_kernel_and_nothing_else(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "kernels" / "pmwa_dask", ignore=shutil.ignore_patterns("__pycache__"))
    assert digest_of(copy) == digest_of(PACKAGE) == CACHE_FOLDER.name
    (copy / "_worldlines" / "scattering.py").write_text("")
    assert digest_of(copy) == digest_of(PACKAGE)

    digests = {digest_of(copy)}
    kernels = [path for path in copy.rglob("*.py") if "kernels" in path.relative_to(copy).parts]
    for path in kernels:
        path.write_text(path.read_text() + "CHANGED = 1\n")
        digests.add(digest_of(copy))
    assert len(digests) == len(kernels) + 1 > 1


@pytest.mark.parametrize("update", UPDATES, ids=lambda update: type(update).__name__)
def test_every_update_has_examples_to_compile_its_kernels_on(update):
    examples = {use: simulation_of(Example(update, use)) for use in Use}
    if update.takes_any_terms:  # which measures no b and b+
        assert examples.pop(Use.PATHS) is None
    for use, simulation in examples.items():
        assert simulation.layout.has_walls == (use is Use.DIVIDED)
        assert simulation.measure.is_off_diagonal == (use is Use.PATHS)
