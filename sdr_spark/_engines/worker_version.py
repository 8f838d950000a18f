"""Checking that Spark's workers have the driver's version of sdr_spark. No Spark is imported."""

from __future__ import annotations

import re
from collections.abc import Callable
from operator import itemgetter
from typing import Any, Generic, TypeVar

from sdr_spark import __version__

T = TypeVar("T")

_MISMATCH = (
    "Spark's workers have sdr_spark {workers}, but the driver has {driver}. Install the same "
    "version on every node, ship it with --py-files, or point PYSPARK_PYTHON at a Python that "
    "has it."
)
_VERSIONS = re.compile(
    r"workers have sdr_spark (?P<workers>\w\S*), but the driver has (?P<driver>\w\S*)\. "
)
_MISSING = re.compile(
    r"No module named '(?P<package>sdr_spark|pyarrow|numpy|scipy|pandas)(?P<inner>\.[\w.]+)?'"
)


class VersionChecked(Generic[T]):
    """A function for Spark's workers, whose pickle checks their version before it loads the rest.

    Whatever Spark is given that refers to this package must be wrapped so, since another version
    may lack the modules that it names.
    """

    def __init__(self, function: Callable[..., T]) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> T:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle is loaded in order: first the check, then the function, which alone is kept."""
        return itemgetter(1), ((_Check(), self._function),)


class _Check:
    """Unpickling this raises an ImportError under another version of sdr_spark."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Spark pickles a local function by value, so it runs under versions that lack this module.
        def check(driver: str, message: str) -> None:
            from sdr_spark import __version__ as workers

            if workers != driver:
                raise ImportError(message.format(workers=workers, driver=driver))

        return check, (__version__, _MISMATCH)


def explain_worker_failure(text: str) -> str | None:
    """Return the cause and remedy if the text of Spark's error shows a faulty installation."""
    if versions := _VERSIONS.search(text):
        return _MISMATCH.format(**versions.groupdict())
    missing = _MISSING.search(text)
    if missing is None:
        return None
    if missing["inner"]:
        return (
            f"Spark's workers have another version of {missing['package']}, which lacks "
            f"{missing['package']}{missing['inner']}. Install the same version on both sides."
        )
    return (
        f"Spark's workers cannot import {missing['package']}. Install sdr_spark and what it "
        "needs on every node, ship it with --py-files, or point PYSPARK_PYTHON at a Python "
        "that has it."
    )
