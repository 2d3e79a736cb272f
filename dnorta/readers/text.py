"""Text as people save it: any common encoding and any line ending."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from dnorta.core import limits
from dnorta.errors import InputError, errors_about

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Which bytes of an ASCII character are zero, in each wide encoding.
_ZERO_BYTES = {
    "utf-32-le": [False, True, True, True],
    "utf-32-be": [True, True, True, False],
    "utf-16-le": [False, True, False, True],
    "utf-16-be": [True, False, True, False],
}
_SAMPLE = 4096
_MOST_PACKED = 1032  # the most that gzip shrinks anything by
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Western words have an accent here and there. A long run of high bytes is another script,
# and the five single bytes have no meaning in Windows-1252.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


def read_text(path: Path) -> str:
    """The text of a file, with every line ending turned into a newline."""
    with errors_about(path):
        return decode(read_bytes(path))


def read_bytes(path: Path) -> bytes:
    """The contents of a file that is not empty. The caller names the file in errors."""
    try:
        if path.is_dir():
            raise InputError("this is a folder. Give the path of a file in it.")
        check_size(path.stat().st_size)
        data = path.read_bytes()
    except FileNotFoundError:
        raise InputError("there is no such file. Check its name and its folder.") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(
            f"the file cannot be opened ({reason}). Check its path and permissions, "
            "and that no other program has locked it."
        ) from None
    if not data:
        raise InputError("the file is empty. Save or export it again.")
    return data


def check_size(size: int) -> None:
    way_out = "Take a sample of its rows, or fewer columns."
    limits.check(size, limits.INPUT_BYTES, "bytes of input", way_out)


def unpacked(data: bytes) -> bytes:
    """What gzip holds. Its size is counted first, so that too much is never held."""
    try:
        with gzip.open(io.BytesIO(data)) as file:
            size = 0
            while len(data) * _MOST_PACKED > limits.INPUT_BYTES and (part := file.read(2**24)):
                size += len(part)
                check_size(size)
        contents = gzip.decompress(data)
    except (OSError, EOFError, zlib.error):
        raise InputError("the compressed file is damaged or cut short. Pack it again.") from None
    if not contents:
        raise InputError("the file is empty. Save or export it again.")
    return contents


def decode(data: bytes) -> str:
    r"""Text from UTF-8, UTF-16, UTF-32 or Windows-1252.

    >>> decode(b"gr\xf6\xdfe\r\n")
    'größe\n'
    """
    encoding = _wide_encoding(data)
    if encoding:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(
                "the file is not text, or is cut short. Save it again as UTF-8."
            ) from None
        _refuse_binary(text)
    else:
        _refuse_binary(data[:_SAMPLE].decode("latin-1"))
        text = _decode_narrow(data)
    # Old exports pad with NUL and end with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\0", " ")
    if not text or text.isspace():
        raise InputError("the file is empty. Save or export it again.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    lanes = [data[start:_SAMPLE:4] for start in range(4)]
    zeros = [lane.count(0) > len(lane) / 3 for lane in lanes]
    return next((name for name, pattern in _ZERO_BYTES.items() if zeros == pattern), None)


def _refuse_binary(text: str) -> None:
    sample = text[:_SAMPLE]
    if len(_CONTROL.findall(sample)) > len(sample) / 20:
        raise InputError("the file holds binary data, not text. Save it as UTF-8 text.")


def _decode_narrow(data: bytes) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        line = len(data[: error.start + 1].splitlines())
    partly_utf8 = not data.decode("utf-8", "ignore").isascii()
    if partly_utf8 or _NOT_WESTERN.search(data):
        raise InputError(
            f"line {line} is not UTF-8, and the file's encoding cannot be told. "
            "Save it as UTF-8 (in Excel, 'CSV UTF-8')."
        )
    return data.decode("cp1252")
