import ast
import doctest
import inspect
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path
from typing import get_type_hints

import sdr_spark
from sdr_spark import PrincipalSVM, _arrays, fit_arrays
from sdr_spark._cli.arguments import PARAM_FLAGS
from sdr_spark._statistics import methods
from sdr_spark._statistics.estimate import ARRAYS, Estimate
from sdr_spark._statistics.labels.rule import Rule
from sdr_spark._statistics.methods import METHODS
from sdr_spark._statistics.numerics.matrices import Floats
from sdr_spark._statistics.options import OPTIONS, camel
from sdr_spark._statistics.pipeline import solve

PACKAGE = Path(sdr_spark.__file__).parent


# From the bottom up. Each part may import those before it.
LAYERS = [
    "errors _wording",
    "_statistics",
    "_engines",
    "_inputs",
    "_result",
    "_arrays _ml",
    "sklearn datasets metrics",
    "_presentation",
    "plots",
    "report",
    "_cli __main__",
]
# These only name what lies elsewhere: for users, and for the pickles of format 1.
FORWARDING = {PACKAGE / "__init__.py", PACKAGE / "_statistics" / "reduction.py"}


def nodes_of(path):
    return list(ast.walk(ast.parse(path.read_text("utf-8"))))


def imports(path):
    nodes = nodes_of(path)
    plain = {alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names}
    return plain | {node.module for node in nodes if isinstance(node, ast.ImportFrom)}


def files_imported_by(path):
    for node in nodes_of(path):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("sdr_spark."):
            source = PACKAGE.parent.joinpath(*node.module.split("."))
            if not source.is_dir():
                yield source.with_suffix(".py")
                continue
            for alias in node.names:  # a module of the folder, or a name in its __init__
                module = source / f"{alias.name}.py"
                yield module if module.exists() else source / "__init__.py"


def dependencies():
    sources = set(PACKAGE.rglob("*.py")) - FORWARDING
    return [(path, imported) for path in sources for imported in files_imported_by(path)]


def libraries(folder):
    names = {
        name.split(".")[0] for path in (PACKAGE / folder).rglob("*.py") for name in imports(path)
    }
    return names - sys.stdlib_module_names - {"sdr_spark"}


def layer_of(path):
    top = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    (height,) = (i for i, layer in enumerate(LAYERS) if top in layer.split())
    return height


def test_each_layer_imports_only_those_below_it():
    for path, imported in dependencies():
        assert layer_of(imported) <= layer_of(path), f"{path} imports {imported}"


def test_no_files_and_no_folders_depend_on_each_other_in_a_circle():
    files, folders = TopologicalSorter(), TopologicalSorter()
    for path, imported in dependencies():
        files.add(path, imported)
        if PACKAGE not in (path.parent, imported.parent) and path.parent != imported.parent:
            folders.add(path.parent, imported.parent)
    assert len(list(files.static_order())) > 200
    assert len(list(folders.static_order())) > 20


def test_only_the_table_of_methods_and_the_choice_of_a_solver_name_a_method():
    names = {method.name for method in METHODS}
    constants = {name for name, value in vars(methods).items() if value in METHODS}
    for path in set(PACKAGE.rglob("*.py")) - {Path(methods.__file__), Path(solve.__file__)}:
        nodes = nodes_of(path)
        tests = (node for node in nodes if isinstance(node, ast.Compare | ast.Dict | ast.Match))
        words = {c.value for test in tests for c in ast.walk(test) if isinstance(c, ast.Constant)}
        assert not words & names, path
        used = {getattr(node, "id", None) or getattr(node, "attr", None) for node in nodes}
        assert not used & constants, path


def test_every_method_has_a_solver_and_an_updater_if_it_declares_one():
    assert list(solve.SOLVERS) == list(METHODS)
    assert list(solve.UPDATERS) == [method for method in METHODS if method.updates]


def test_no_code_asks_for_the_class_of_a_rule():
    def subclasses(kind):
        return {kind.__name__}.union(*map(subclasses, kind.__subclasses__()))

    rules = subclasses(Rule)
    for path in PACKAGE.rglob("*.py"):
        for node in nodes_of(path):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance":
                assert not rules & {getattr(n, "id", "") for n in ast.walk(node.args[1])}, path


def test_the_listed_arrays_are_the_fields_that_hold_one():
    hints = get_type_hints(Estimate)
    assert set(ARRAYS) == {name for name, kind in hints.items() if kind in (Floats, Floats | None)}


def test_the_lower_layers_know_nothing_of_spark():
    assert libraries("_statistics") == {"numpy", "scipy"}
    assert "pyspark" not in libraries("_result") | libraries("_cli/layout")


def test_every_folder_says_what_belongs_there():
    folders = {path.parent for path in PACKAGE.rglob("*.py")}
    assert all(
        ast.get_docstring(ast.parse((f / "__init__.py").read_text("utf-8"))) for f in folders
    )


def test_every_option_is_in_every_front_end_and_in_the_reference():
    reference = (PACKAGE.parent / "docs" / "reference.md").read_text("utf-8")
    in_arrays, in_stage = (inspect.signature(f).parameters for f in (fit_arrays, PrincipalSVM))
    data = {"X", "y", "sample_weight", "groups", "event", "adjust", "categorical"}
    assert in_arrays.keys() - OPTIONS.keys() == data
    for name, option in OPTIONS.items():
        assert in_arrays[name].default == in_stage[camel(name)].default == option.default
        assert camel(name) in PARAM_FLAGS or name == "handle_invalid"
        assert f"| `{camel(name)}` |" in reference


def test_arrays_need_neither_pyspark_nor_threadpoolctl():
    program = (
        "import sys; sys.modules.update(pyspark=None, threadpoolctl=None)\n"
        "from sdr_spark import datasets, fit_arrays\n"
        "print(fit_arrays(*datasets.make_arrays('I', 5000, 4)).k)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "2\n"


def test_the_docstring_example_of_fit_arrays_runs():
    failed, attempted = doctest.testmod(_arrays)
    assert attempted
    assert not failed
