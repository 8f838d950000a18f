"""How dates and time stamps are spelled in text.

The patterns mean the same to Java and RE2, and hold no backslash or quote, so SQL can spell them.
"""

ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}

_MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
_SPACE = "[ \u00a0\u202f]"
_WEEKDAY = f"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.]?,?{_SPACE}+)?"
_SHORT, _YEAR, _ORDINAL = "[0-9]{1,2}", "(?:[0-9]{4}|[0-9]{2})", "(?:st|nd|rd|th)?"
_MARK, _GAP = f"[-/.]{_SPACE}?", "[-/., \u00a0\u202f]"
_DAYS = (
    f"[0-9]{{4}}{_MARK}{_SHORT}{_MARK}{_SHORT}",
    f"{_SHORT}{_MARK}{_SHORT}{_MARK}{_YEAR}",
    f"[0-9]{{4}}{_GAP}*{_MONTH}{_GAP}*{_SHORT}",
    f"{_SHORT}{_ORDINAL}{_GAP}*{_MONTH}{_GAP}*{_YEAR}",
    f"{_MONTH}{_GAP}*{_SHORT}{_ORDINAL}{_GAP}+{_YEAR}",
)
_CLOCK = (
    f"(?:(?:[t:_]|,?{_SPACE}+(?:at )?)({_SHORT}):([0-9]{{2}})(?::([0-9]{{2}})(?:[.,]([0-9]+))?)?"
    f"{_SPACE}*(?:([ap])[.]?m[.]?)?{_SPACE}*(z|[a-z]{{3,4}})?{_SPACE}*([-+][0-9:]{{1,5}})?)?"
)
_FIELD = f"([0-9]+|[a-z]+){_ORDINAL}"

DATE = f"(?i){_WEEKDAY}(?:{'|'.join(_DAYS)}){_CLOCK}"
# The groups of a DATE in lower case: its three fields as they come, the hour, minute, second and
# fraction, the a or p of AM or PM, a zone's name and an offset.
PARTS = f"{_WEEKDAY}{_FIELD}{_GAP}*{_FIELD}{_GAP}*([0-9]+){_CLOCK}"
