"""From a file's bytes to its text."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, warn

# UTF-32 comes first because its mark begins with that of UTF-16.
BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gb18030", "cp932", "cp949", "cp950"]
SAMPLE = 1 << 16


def file_bytes(path: Path) -> bytes:
    try:
        limits.check(str(path), "bytes", path.stat().st_size, limits.DATA_BYTES)
        with path.open("rb") as file:
            # A pipe has no size to ask for.
            content = file.read() if path.is_file() else file.read(limits.DATA_BYTES + 1)
    except OSError as error:
        raise HmmcrError(f"{path}: cannot be read: {error.strerror or error}.") from error
    except UnicodeError as error:
        raise HmmcrError(f"{path!r}: is not a file name on this system.") from error
    limits.check(str(path), "bytes", len(content), limits.DATA_BYTES)
    return content


def marked_encoding(content: bytes) -> str | None:
    for marks, encoding in BYTE_ORDER_MARKS:
        if content.startswith(marks):
            return encoding
    start = content[:200]
    for half, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if half.count(0) > 0.8 * len(half):
            return encoding
    return None


def legacy_text(content: bytes, source: str) -> str:
    """Text that is not all UTF-8. Digits and plain letters read the same whichever code page is guessed."""
    mostly = content.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    row = mostly.count("\n", 0, next(stray.finditer(mostly)).start()) + 1
    encoding = "cp1252"
    if re.search("[\udc80-\udcff]{3}|[\udc80-\udcff]{2}.?[\udc80-\udcff]", mostly):
        from charset_normalizer import from_bytes

        words = b" ".join(dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff ]*", content[: 16 * SAMPLE])))
        guess = from_bytes(words, cp_isolation=[*OTHER_SCRIPTS, encoding]).best()
        encoding = guess.encoding if guess else encoding
    warn(f"{source}, row {row}: is not UTF-8, and was read as {encoding}. If names look wrong, give --encoding.")
    if encoding != "cp1252":
        return content.decode(encoding, "backslashreplace")
    return stray.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode(encoding, "backslashreplace"), mostly)


def decode(content: bytes, source: str, encoding: str | None) -> str:
    """The text, with one kind of line end and without the marks that editors leave."""
    encoding = encoding or marked_encoding(content)
    if not encoding and re.search(rb"[\x01-\x08\x0e-\x19]", content[:SAMPLE]):
        raise HmmcrError(f"{source}: is neither text nor a workbook. Save the catalogue as CSV, .inp or .xlsx.")
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise HmmcrError(f"--encoding: '{encoding}' is not a text encoding. Try cp1252 or utf-8.") from None
    except ValueError as error:
        if encoding:
            raise HmmcrError(f"{source}: is not {encoding} text ({error}). Give the right --encoding.") from error
        text = legacy_text(content, source)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    for mark in "\ufeff\u200b\x00\x1a":
        text = text.replace(mark, "")
    return re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text


def lines(text: str) -> Iterator[str]:
    """The lines with their ends, without a second copy of a large text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + SAMPLE) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def without_comments(text: str, source: str) -> tuple[str, dict[int, str]]:
    """The text with each /* comment */ blanked, and the comments by the line on which they end."""
    kept, comments, position, line = io.StringIO(), dict[int, str](), 0, 1
    while (start := text.find("/*", position)) >= 0:
        line += text.count("\n", position, start)
        end = text.find("*/", start + 2)
        if end < 0:
            raise HmmcrError(f"{source}, row {line}: a comment opens with /* and is never closed with */.")
        comment = text[start + 2 : end]
        breaks = comment.count("\n")
        kept.write(text[position:start] + " " + "\n" * breaks)
        line += breaks
        comments.setdefault(line, comment)
        position = end + 2
    return (kept.getvalue() + text[position:] if comments else text), comments
