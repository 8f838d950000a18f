"""The two engines on Spark, and what they share."""

import numpy as np

try:
    import pyarrow as _  # noqa: F401
except ModuleNotFoundError:
    raise
except ImportError as error:
    # pyarrow does not tell pip which NumPy it was built for.
    raise ImportError(
        f"pyarrow cannot be imported beside NumPy {np.__version__} ({error}). NumPy 1 needs "
        "`pip install 'pyarrow<26'`, and NumPy 2 needs `pip install 'pyarrow>=16'`.",
        name="pyarrow",
    ) from error
