"""Large delimited files, parsed by Arrow on the workers: several times faster than Spark's reader.

Only text that the two are known to read alike is read here. Spark's reader gets any other, and
so it alone has to explain what is wrong with a row.

To parse a file only once, a fit is planned from a tally of the first rows, and the conversion
checks each chunk against that. At a Surprise, the fit begins again with a tally of all rows.
"""
