"""Where pickles of format 1 look for `Reduction` and `Evidence`. Nothing else imports this."""

from sdr_spark import Evidence, Reduction

__all__ = ["Evidence", "Reduction"]
