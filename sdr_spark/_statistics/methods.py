"""The methods, and what each takes, bears and gives. No other module tests a method's name."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from sdr_spark._statistics.rows.blocks import MAX_CLASSES

KERNELS = ("linear", "additive", "rbf")
_SYMMETRIC = (
    "the dependence is symmetric, such as y = x², which the curved method can see and this one "
    "cannot"
)


@dataclass(frozen=True)
class Limits:
    features: int = 2000  # by default every task holds p × p sums
    classes: int = MAX_CLASSES
    curvatures: float = 50_000_000  # machines × features², which every task holds and sends
    k: float = math.inf
    loadings: float = math.inf  # k × features
    least_rows: int = 0
    slice_sums: float = math.inf  # the numbers in the features' sums for all slices

    def admit(self, features: int, classes: int = 0, machines: int = 1) -> bool:
        fits = features <= self.features and classes <= self.classes
        return fits and machines * features**2 <= self.curvatures

    def most_features(self, machines: int, k: int) -> int:
        return int(min(self.features, math.sqrt(self.curvatures / machines), self.loadings / k))

    def most_directions(self, features: int) -> int:
        return int(min(self.k, self.loadings / features, features))


@dataclass(frozen=True)
class Method:
    name: str
    module: str  # of this package
    takes: frozenset[str]  # of the options that not every method takes
    limits: Limits = Limits()
    schedule: str | None = None  # which tells it from another of its name
    #: Whether each machine gives one direction at most, and misses symmetric dependence.
    is_linear: bool = True
    #: Whether it has a machine for each pair of classes, or else one for each class.
    pairs_classes: bool = True
    #: The loss that it always has, if that is not the default.
    loss: str | None = None
    #: If it only chooses among other methods: those, the preferred one first.
    candidates: tuple[Method, ...] = ()
    #: Whether its evidence is the gain on held-out rows, and not the eigenvalues.
    holds_out: bool = False
    #: Whether the order of the rows could decide between local optima.
    has_local_optima: bool = False
    #: Whether `history` holds optimality gaps, and not step sizes.
    certifies: bool = False
    #: Of the figures that not every method has, the Estimate's fields that it leaves as NaN.
    lacks: tuple[str, ...] = ()
    #: Whether it keeps the sums that `update` needs.
    updates: bool = False
    #: Those that it can fit. Landmarks are so many, and so alike, that they need a ridge.
    kernels: tuple[str, ...] = ("linear", "additive")
    #: Whether it needs only the features' sums by slice, and products with their covariance.
    is_wide: bool = False
    #: Whether it fits classifiers, or else takes the eigenvectors of whitened moments.
    has_machines: bool = True
    #: Whether it takes the label as a number, which more than two classes are not.
    needs_number: bool = False
    #: Why it may find nothing though the label depends on the features, other than too few rows.
    blind_spot: str | None = _SYMMETRIC
    #: The oldest stored format whose readers know it.
    first_format: int = 1
    #: Whether it takes several labels, a time to an event, and columns to allow for.
    takes_any_label: bool = False
    function: str = "fit"  # of its module

    def fit(self, job: Any) -> Any:
        """From a Job to an Estimate. Scoring and --help read this table, and load no solver."""
        return getattr(import_module(f"{__package__}.{self.module}"), self.function)(job)

    def update(self, *arguments: Any) -> Any:
        """From a Job of the new rows, the earlier Estimate, its Rule and its sums."""
        return import_module(f"{__package__}.{self.module}").update(*arguments)

    def __str__(self) -> str:
        """As the user asks for it."""
        return f'schedule="{self.schedule}"' if self.schedule else f'method="{self.name}"'


def _options(names: str) -> frozenset[str]:
    return frozenset(names.split())


_REFINED = Method(
    "refined",
    "psvm.refined",
    _options("loss max_columns bandwidth max_iter tol schedule"),
    updates=True,
    takes_any_label=True,
)
_RIDGE = Method(
    "ridge",
    "ridge.method",
    _options("ridge max_iter tol"),
    Limits(
        features=2**24,
        classes=10_000,
        curvatures=math.inf,
        k=256,
        loadings=2**26,
        least_rows=3,
        slice_sums=2**27,
    ),
    pairs_classes=False,
    loss="least_squares",
    holds_out=True,
    lacks=("basis_errors", "p_values"),
    updates=True,
    kernels=KERNELS,
    is_wide=True,
    takes_any_label=True,
    first_format=3,
)
_SIR = Method(
    "sir",
    "classical.candidates",
    _options(""),
    # Each class has a curve on held-out rows, so classes are bounded as slices are.
    Limits(classes=100, curvatures=math.inf, least_rows=10),
    pairs_classes=False,
    holds_out=True,
    lacks=("basis_errors", "p_values"),
    has_machines=False,
    first_format=3,
    function="fit_sir",
)
_SAVE = replace(
    _SIR,
    name="save",
    limits=Limits(classes=100, least_rows=10),  # a slice's products are as large as a curvature
    is_linear=False,
    blind_spot=(
        "the noise in the slices' covariances hides it, as it does with few rows, long tails or "
        'rare levels: try method="sir" for a trend, or method="curved"'
    ),
    function="fit_save",
)
METHODS = (
    _REFINED,
    replace(
        _REFINED,
        module="psvm.paper_schedule",
        takes=_options("num_batches bandwidth max_iter schedule"),
        schedule="paper",
        updates=False,
        takes_any_label=False,
    ),
    Method("naive", "psvm.naive", _options("num_batches")),
    Method("exact", "psvm.exact", _options(""), certifies=True),
    Method(
        "curved",
        "curved.method",
        _options("max_columns max_iter"),
        # It holds one curvature, of all the loadings together, and none for each machine.
        Limits(curvatures=math.inf, k=8, loadings=4096, least_rows=50),
        is_linear=False,
        holds_out=True,
        has_local_optima=True,
        blind_spot=None,
    ),
    _RIDGE,
    _SIR,
    _SAVE,
    replace(_SAVE, name="dr", function="fit_dr"),
    replace(
        _SIR,
        name="phd",
        is_linear=False,
        needs_number=True,
        blind_spot=(
            "its mean has too little curvature for this method, which cannot see a straight "
            'trend: try method="sir" for that, or method="curved"'
        ),
        function="fit_phd",
    ),
)
AUTO = Method(
    "auto",
    "pipeline.auto",
    _REFINED.takes | _RIDGE.takes,
    _RIDGE.limits,
    candidates=(_REFINED, _RIDGE),
    takes_any_label=True,
    updates=True,
    kernels=KERNELS,
)
NAMES = tuple(dict.fromkeys(method.name for method in (*METHODS, AUTO)))
#: Options that only some methods take.
OWN_OPTIONS = frozenset().union(*(method.takes for method in METHODS))
#: Those that change what is estimated, and so are refused by the others. The rest are ignored.
BINDING_OPTIONS = ("loss", "max_columns", "ridge")


def find_method(name: str, schedule: str | None = None) -> Method:
    if name == AUTO.name:  # another schedule is a choice of method
        return next((method for method in METHODS if method.schedule == (schedule or "")), AUTO)
    named = [method for method in METHODS if method.name == name]
    return next((method for method in named if method.schedule == schedule), named[0])
