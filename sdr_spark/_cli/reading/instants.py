"""A cell of text as a time stamp, in SQL that gives the same instant in every session time zone."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from sdr_spark._cli.layout.dates import DATE, PARTS
from sdr_spark._cli.layout.spelling import SPACES

FIRST_SHORT_YEAR = 1969  # of the hundred that two digits can mean, as in POSIX

_GROUPS = 10
_A, _B, _C, _HOUR, _MINUTE, _SECOND, _FRACTION, _HALF, _ZONE, _OFFSET = (
    f"part[{i}]" for i in range(_GROUPS)
)
_ISO_DAY = "[0-9]{4}-[0-9]{2}-[0-9]{2}"
_ISO_TIME = f"{_ISO_DAY}[T ][0-9]{{2}}:[0-9]{{2}}:[0-9]{{2}}([.][0-9]+)?"


def instant(cell: str, order: str) -> Column:
    """Null unless the SQL `cell` is a date. `order` is for those whose spelling shows none."""
    text = f"btrim({cell}, '{SPACES}')"
    groups = "|".join(f"${i + 1}" for i in range(_GROUPS))
    parts = f"split(regexp_replace(lower({text}), '^{PARTS}$', '{groups}'), '[|]')"
    # The lambda has the parts worked out only once.
    joined = f"transform(array({parts}), part -> concat({_day(order)}, ' ', {_clock()}))[0]"
    other = f"try_cast(IF({text} RLIKE '^(?:{DATE})$', {joined}, NULL) AS TIMESTAMP_LTZ)"
    return F.coalesce(iso_instant(cell), F.expr(other))


def iso_instant(cell: str) -> Column:
    """As `instant`, but much faster, and null for all but the commonest spellings."""
    return F.expr(
        f"""try_cast(CASE
            WHEN {cell} RLIKE '^{_ISO_DAY}$' THEN concat({cell}, ' 00:00:00Z')
            WHEN {cell} RLIKE '^{_ISO_TIME}$' THEN concat({cell}, 'Z')
            WHEN {cell} RLIKE '^{_ISO_TIME}(Z|[-+][0-9]{{2}}:[0-9]{{2}})$' THEN {cell}
        END AS TIMESTAMP_LTZ)"""
    )


def _day(order: str) -> str:
    in_order = {
        "dmy": _iso_day(_C, _B, _A),
        "mdy": _iso_day(_C, _A, _B),
        "ymd": f"IF(length({_A}) = 2, {_iso_day(_A, _B, _C)}, NULL)",
    }
    # Letters sort after ":".
    return f"""CASE
        WHEN {_A} > ':' THEN {_iso_day(_C, _month(_A), _B)}
        WHEN length({_A}) = 4 THEN {_iso_day(_A, f"IF({_B} > ':', {_month(_B)}, {_B})", _C)}
        WHEN {_B} > ':' THEN {_iso_day(_C, _month(_B), _A)}
        ELSE {in_order[order]}
    END"""


def _iso_day(year: str, month: str, day: str) -> str:
    century = f"IF({year} < '{FIRST_SHORT_YEAR % 100}', '20', '19')"
    return f"concat(IF(length({year}) = 2, {century}, ''), {year}, '-', {month}, '-', {day})"


def _month(name: str) -> str:
    months = "jan,feb,mar,apr,may,jun,jul,aug,sep,oct,nov,dec"
    return f"string(find_in_set(substr({name}, 1, 3), '{months}'))"


def _clock() -> str:
    """Null for a zone such as CST, which is a different one in different countries."""
    given = f"int(concat('0', {_HOUR}))"
    hour = f"""CASE
        WHEN {_HALF} = '' THEN {given}
        WHEN {given} <= 12 THEN {given} % 12 + IF({_HALF} = 'p', 12, 0)
        WHEN {_HALF} = 'p' THEN {given}
    END"""
    zone = f"IF({_ZONE} IN ('', 'z', 'utc', 'gmt'), IF({_OFFSET} = '', 'Z', {_OFFSET}), NULL)"
    minute, second = (f"lpad({part}, 2, '0')" for part in (_MINUTE, _SECOND))
    return f"string({hour}), ':', {minute}, ':', {second}, '.', rpad({_FRACTION}, 6, '0'), {zone}"
