import ast
import doctest
import inspect
import subprocess
import sys
from pathlib import Path

import sdr_spark
from sdr_spark import PrincipalSVM, _arrays, fit_arrays
from sdr_spark._cli.arguments import PARAM_FLAGS
from sdr_spark._statistics.methods import METHODS
from sdr_spark._statistics.options import OPTIONS, camel

PACKAGE = Path(sdr_spark.__file__).parent


# From the bottom up. Each part may import those before it, and itself.
LAYERS = [
    "errors",
    "_wording",
    "_statistics.methods.table",
    "_statistics.options",
    "_statistics.rows",
    "_statistics.encoding",
    "_statistics.estimate",
    "_statistics.survey",
    "_statistics.rules.rule",
    "_statistics.machines.losses",
    "_statistics.refusals",
    "_statistics.job",
    "_statistics.rules",
    "_statistics.machines",
    "_statistics.inference",
    "_statistics.curves",
    "_statistics.ridge",
    "_statistics.assessment",
    "_statistics.adjustment",
    "_statistics.survival",
    "_statistics.marginals",
    "_statistics.cautions",
    "_statistics.retained",
    "_statistics.label_assessments",
    "_statistics.conclusion",
    "_statistics.methods",
    "_statistics.preparation",
    "_statistics.fit",
    "_statistics.update",
    "_engines",
    "_inputs.names",
    "_inputs.tables",
    "_inputs.matrices",
    "_inputs.labels",
    "_inputs.kinds",
    "_inputs.columns",
    "_inputs.training",
    "_result.curves",
    "_result.labels",
    "_result.outline",
    "_result.sentences",
    "_result.sql",
    "_result.text",
    "_result",
    "_engines.spark.transport",
    "_engines.spark",
    "_arrays",
    "_ml",
    "sklearn",
    "datasets",
    "metrics",
    "_presentation",
    "plots",
    "report",
    "_cli.layout.dates",
    "_cli.arguments",
    "_cli.progress",
    "_cli.console",
    "_cli.failures",
    "_cli.filesystems",
    "_cli.receipts",
    "_cli.launch",
    "_cli.layout",
    "_cli.reading",
    "_cli.output",
    "_cli.commands",
    "_cli.main",
]


def imports(path):
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    plain = {alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names}
    return plain | {node.module for node in nodes if isinstance(node, ast.ImportFrom)}


def libraries(folder):
    names = {
        name.split(".")[0] for path in (PACKAGE / folder).rglob("*.py") for name in imports(path)
    }
    return names - sys.stdlib_module_names - {"sdr_spark"}


def height(module):
    homes = [layer for layer in LAYERS if f"{module}.".startswith(f"sdr_spark.{layer}.")]
    return LAYERS.index(max(homes, key=len))


def test_imports_point_one_way():
    for path in PACKAGE.rglob("[a-z_][a-z]*.py"):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for name in imports(path):
            if name.startswith("sdr_spark.") and name != "sdr_spark._statistics":
                assert height(name) <= height(module), f"{module} imports {name}"


def test_only_the_table_of_methods_tests_a_methods_name():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "_statistics" / "methods" / "table.py"}:
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        tests = (node for node in nodes if isinstance(node, ast.Compare | ast.Dict | ast.Match))
        words = {c.value for test in tests for c in ast.walk(test) if isinstance(c, ast.Constant)}
        assert not words & {method.name for method in METHODS}, path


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
