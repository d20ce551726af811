"""Bytes as they arrive, to text: compression and character encodings."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator

from priorcast.data.code_pages import is_asian, likely_code_pages
from priorcast.errors import Caveat, InvalidInput, TooLarge, remedies
from priorcast.limits import reserve

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 1 << 18
_PIECE = 1 << 22
# Python also registers codecs that are no character sets, some of them quadratic in time.
_CHARSETS = re.compile(r"utf-(8|16|32)|ascii|cp\d|iso|mac-|koi8|gb|big5|shift_jis|euc_|tis")


def is_gzip(data: bytes) -> bool:
    return data.startswith(b"\x1f\x8b")


def inflate(data: bytes, max_bytes: int) -> bytes:
    """Undo gzip, or HTTP's deflate, stopping as soon as the result passes the limit."""
    pieces, size = [], 0
    try:
        for piece in _gunzipped(data) if is_gzip(data) else _deflated(data):
            if (size := size + len(piece)) > max_bytes:
                raise too_large("The inflated data", max_bytes)
            reserve(2 * size)
            pieces.append(piece)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        detail = "The compressed data is damaged or cut short. Compress it again, with gzip."
        raise InvalidInput("unreadable_file", detail) from None
    return b"".join(pieces)


def _gunzipped(data: bytes) -> Iterator[bytes]:
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
        while piece := file.read(_PIECE):
            yield piece


def _deflated(data: bytes) -> Iterator[bytes]:
    stream = zlib.decompressobj()
    while not stream.eof:
        if not (piece := stream.decompress(data, _PIECE)) and not stream.eof:
            raise EOFError
        yield piece
        data = stream.unconsumed_tail


def too_large(what: str, max_bytes: int) -> TooLarge:
    return TooLarge(
        "body_too_large",
        f"{what} is over the limit of {max_bytes:,} bytes (PRIORCAST_MAX_BODY_BYTES). Send it in "
        "parts, or raise the limit.",
    )


def decode(data: bytes, encoding: str | None, warnings: list[Caveat]) -> str:
    """Decode by the byte-order mark, or else by `encoding`, as UTF-8, or by a reported guess."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[3:], None
    if known := marked or encoding or _unmarked_utf16(data):
        return _decode_as(data, known)
    try:
        return data.decode()
    except UnicodeDecodeError:
        text, (guess, *others) = _guess(data)
    cells = re.findall(r"[^\r\n,;\t]{0,20}[^\x00-\x7f][^\r\n,;\t]{0,20}", text[:_SAMPLE])
    examples = ", ".join(map(repr, list(dict.fromkeys(cells))[:5]))
    message = (
        f"The text is not UTF-8 and was read as {guess}{', which gives ' * bool(cells)}{examples}. "
        "If names look wrong, save it as UTF-8, or give a table's code page, such as "
        f"encoding={others[0] if others else 'cp1250'}."
    )
    choices = remedies("encoding", *others[:3] or ["cp1250"])
    warnings.append(Caveat(code="encoding_guessed", message=message, remedies=choices))
    return text


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        if not _CHARSETS.match(codecs.lookup(encoding).name):
            raise LookupError
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        cause = f"Byte {error.start:,} is not valid {encoding}"
    except (LookupError, ValueError):
        cause = f"encoding {encoding[:40]!r} is unknown"
    others = ["utf-8"] if "\ufffd" not in data.decode(errors="replace") else ["cp1252", "cp1250"]
    detail = f"{cause}. Save the file as UTF-8, or name its encoding, such as encoding=cp1252."
    raise InvalidInput("invalid_encoding", detail, ("encoding",), remedies("encoding", *others))


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:400]
    for name, start in (("utf-16-le", 1), ("utf-16-be", 0)):
        if head[start::2].count(0) > len(head) / 4 > 4 * head[1 - start :: 2].count(0):
            return name
    return None


def _guess(data: bytes) -> tuple[str, list[str]]:
    """Return the text, and the encoding that gave it followed by others that could."""
    start = max(re.search(rb"[\x80-\xff]|$", data).start() - 40, 0)  # type: ignore[union-attr]
    sample = data[start : start + _SAMPLE]
    lenient = sample.decode(errors="replace")
    strays = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) >= 3 * strays and not is_asian(sample):
        return _with_strays(data), ["UTF-8 with stray cp1252 bytes"]
    pages = likely_code_pages(sample)
    return data.decode(pages[0], "replace"), pages


def _with_strays(data: bytes) -> str:
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return data.decode(errors="surrogateescape").translate(strays)
