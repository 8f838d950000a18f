"""From the first bytes of a file to text: compression and character encoding."""

import bz2
import codecs
import re
import zlib
from dataclasses import dataclass

from sdr_spark.errors import InputError

HEAD_BYTES = 256 * 1024
# bzip2 yields nothing until it has a whole block, of up to 900 kB.
RAW_BYTES = 1024 * 1024

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_JAVA_NAMES = {
    "utf-8": "UTF-8",
    "utf-16-le": "UTF-16LE",
    "utf-16-be": "UTF-16BE",
    "utf-32-le": "UTF-32",
    "utf-32-be": "UTF-32",
}


@dataclass(frozen=True)
class Head:
    """The first bytes of a file, decompressed; `complete` if they are all of it."""

    data: bytes
    complete: bool


def unpack(raw: bytes, name: str) -> Head:
    """Decompress up to RAW_BYTES from the start of the file called `name`."""
    packed = {".gz": raw[:2] == b"\x1f\x8b", ".bz2": raw[:3] + raw[4:10] == b"BZh1AY&SY"}
    for suffix, is_packed in packed.items():
        if is_packed != name.endswith(suffix):
            raise InputError(
                f"The name and content of {name} disagree, and Spark goes by the name. "
                f"Rename it so that it {'ends' if is_packed else 'does not end'} in {suffix}."
            )
    data, rest = raw, b""
    if any(packed.values()):
        data, rest = b"", raw
        try:
            # A file may be several compressed members, one after the other.
            while rest and len(data) <= HEAD_BYTES:
                reader = zlib.decompressobj(31) if packed[".gz"] else bz2.BZ2Decompressor()
                data += reader.decompress(rest, HEAD_BYTES + 1)
                rest = reader.unused_data.lstrip(b"\0")
                if not reader.eof and len(data) <= HEAD_BYTES and len(raw) < RAW_BYTES:
                    raise OSError("it ends too soon")
        except (zlib.error, OSError) as error:
            raise InputError(f"{name} is damaged ({error}). Copy or export it again.") from error
    return Head(data[:HEAD_BYTES], len(data) <= HEAD_BYTES and len(raw) < RAW_BYTES)


def decode(head: Head, encoding: str | None = None) -> tuple[str, str]:
    """The text, without a byte-order mark, and Python's name for its encoding."""
    marked = next((name for mark, name in _MARKS if head.data.startswith(mark)), None)
    if encoding is not None:
        encoding = _supported(encoding)
    if encoding in ("utf-16", "utf-32"):
        encoding = _unmarked_utf16(head.data) or f"{encoding}-le"
    encoding = marked or encoding or _unmarked_utf16(head.data) or _utf8_or_windows(head)
    text = codecs.getincrementaldecoder(encoding)("replace").decode(head.data, head.complete)
    # Hive separates cells with \x01, and fixed-width exports leave the odd NUL.
    if len(re.findall("[\0\x02-\x08]", text)) > len(text) / 100:
        raise InputError(
            "It is not text, Parquet or ORC. Name its Spark source with --format or its "
            "encoding with --encoding, or export it as CSV."
        )
    return text.lstrip("\ufeff"), encoding


def _utf8_or_windows(head: Head) -> str:
    """A code page's accents are almost never valid UTF-8, so one bad byte among good is damage."""
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(head.data, head.complete)
    bad = len(re.findall("[\udc80-\udcff]", text))
    good = len(re.findall("[^\0-\x7f]", text)) - bad
    return "cp1252" if bad > good else "utf-8"


def java_charset(encoding: str) -> str:
    """What Spark is told. It knows few code pages, so those are read as Latin-1 and mended."""
    return _JAVA_NAMES.get(encoding, "ISO-8859-1")


def latin1_repairs(encoding: str) -> tuple[str, str]:
    """The characters that Latin-1 gets wrong in this code page, and the right ones."""
    if encoding in _JAVA_NAMES:
        return "", ""
    upper = bytes(range(128, 256))
    pairs = zip(upper.decode("latin-1"), upper.decode(encoding, "replace"), strict=True)
    repairs = {wrong: right for wrong, right in pairs if wrong != right}
    return "".join(repairs), "".join(repairs.values())


def _supported(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name.removesuffix("-sig")
    except LookupError:
        name = ""
    single_byte = re.fullmatch(r"ascii|cp(125.|437|85.|86.|874)|iso8859-\d+|koi8-.|mac-.+", name)
    if not (single_byte or name in (*_JAVA_NAMES, "utf-16", "utf-32")):
        raise InputError(
            f"--encoding {encoding} is not supported. Name UTF-8, UTF-16 or a single-byte code "
            "page such as windows-1250, or save the file as UTF-8."
        )
    return name


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and delimiters have a zero byte each in UTF-16; its side gives the byte order."""
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) <= len(data) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
