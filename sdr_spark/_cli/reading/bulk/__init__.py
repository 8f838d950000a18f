"""Delimited text parsed by Arrow, which is several times faster than Spark's reader.

Only text that the two are known to read alike is read here. Spark's reader gets any other, and
so it alone has to explain what is wrong with a row.

A small file is only tallied here, on the driver. A large one is converted here too, on the workers.
To parse it only once, a fit is planned from a tally of the first rows, and the conversion checks
each chunk against that. At a SchemaMismatch, the fit begins again with a tally of all rows.
"""
