"""From a file's bytes to its text, its lines and its comments."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from hmmcr.data.option_wording import option_name
from hmmcr.support import limits
from hmmcr.support.errors import HmmcrError, warn
from hmmcr.support.spelling import in_callers_words

# So much of a file's start shows what kind it is, and is quick to search however large the file.
SAMPLE_SIZE = 65_536


def file_bytes(path: Path) -> bytes:
    """The whole file, unless it is past the limit of size."""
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


CONTROL_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19]")
# A byte-order mark, a space of no width, a null, and the end-of-file mark of DOS.
INVISIBLE_MARKS = "\ufeff\u200b\x00\x1a"
MARKDOWN_FENCE = re.compile(r"(?m)^```\w*$")


def decode(content: bytes, source: str, encoding: str | None) -> str:
    """The text, with one kind of line end and without the marks that editors leave."""
    text = raw_text(content, source, encoding or wide_encoding(content))
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    for mark in INVISIBLE_MARKS:
        text = text.replace(mark, "")
    if "```" in text:
        text = MARKDOWN_FENCE.sub("", text)
    return text


def raw_text(content: bytes, source: str, encoding: str | None) -> str:
    """The text in the given encoding, else in UTF-8, else in a code page that is guessed."""
    if not encoding and CONTROL_BYTE.search(content[:SAMPLE_SIZE]):
        raise HmmcrError(f"{source}: is neither text nor a workbook. Save the catalogue as CSV, .inp or .xlsx.")
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise HmmcrError(
            f"{option_name('encoding')}: '{encoding}' is not a text encoding. Try cp1252 or utf-8."
        ) from None
    except ValueError as error:
        if not encoding:
            return legacy_text(content, source)
        remedy = in_callers_words(
            command="Give the right --encoding.",
            python="Save it as UTF-8 or, for a catalogue, give the right hmmcr.read(..., encoding=...).",
        )
        raise HmmcrError(f"{source}: is not {encoding} text ({error}). {remedy}") from error


# In UTF-16, every digit and plain letter has a zero for one of its two bytes. The share leaves room for other letters.
UTF16_SAMPLE_BYTES = 200
UTF16_SHARE_OF_ZEROS = 0.8


def wide_encoding(content: bytes) -> str | None:
    """UTF-32 or UTF-16, if a byte-order mark or the pattern of zeros shows one."""
    # UTF-32 comes first because its mark begins with that of UTF-16.
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    start = content[:UTF16_SAMPLE_BYTES]
    for encoding, high_bytes in {"utf-16-le": start[1::2], "utf-16-be": start[::2]}.items():
        if high_bytes.count(0) > UTF16_SHARE_OF_ZEROS * len(high_bytes):
            return encoding
    return None


WESTERN = "cp1252"
OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gb18030", "cp932", "cp949", "cp950"]
# With "surrogateescape", a byte that is not UTF-8 becomes a character in this range.
STRAY_BYTE = re.compile("[\udc80-\udcff]")
# A Western language has an accent here and there. Another script has runs of such bytes.
RUN_OF_STRAY_BYTES = re.compile("[\udc80-\udcff]{3}|[\udc80-\udcff]{2}.?[\udc80-\udcff]")


def legacy_text(content: bytes, source: str) -> str:
    """Text that is not all UTF-8. Digits and plain letters read the same whichever code page is guessed."""
    partly_decoded = content.decode("utf-8", "surrogateescape")
    first_stray = next(STRAY_BYTE.finditer(partly_decoded))
    row = partly_decoded.count("\n", 0, first_stray.start()) + 1
    encoding = guess_code_page(content) if RUN_OF_STRAY_BYTES.search(partly_decoded) else WESTERN
    remedy = in_callers_words(
        command="give --encoding", python="save it as UTF-8 or, for a catalogue, give hmmcr.read(..., encoding=...)"
    )
    warn(f"{source}, row {row}: is not UTF-8, and was read as {encoding}. If names look wrong, {remedy}.")
    if encoding != WESTERN:
        return content.decode(encoding, "backslashreplace")

    def western_letter(stray: re.Match[str]) -> str:
        byte = stray.group().encode("utf-8", "surrogateescape")
        return byte.decode(WESTERN, "backslashreplace")

    # Only the stray bytes are changed, since a file pasted together from two may be UTF-8 elsewhere.
    return STRAY_BYTE.sub(western_letter, partly_decoded)


# Names may be rare among the digits, so more is searched for them than for the kind of file.
CODE_PAGE_SAMPLE_SIZE = 16 * SAMPLE_SIZE


def guess_code_page(content: bytes) -> str:
    """The likeliest code page, judged on the distinct words that are not ASCII, since digits say nothing of it."""
    from charset_normalizer import from_bytes

    words = re.findall(rb"[\x80-\xff][\x40-\xff ]*", content[:CODE_PAGE_SAMPLE_SIZE])
    distinct_words = b" ".join(dict.fromkeys(words))
    guess = from_bytes(distinct_words, cp_isolation=[*OTHER_SCRIPTS, WESTERN]).best()
    return guess.encoding if guess else WESTERN


def text_lines(text: str) -> Iterator[str]:
    """The lines with their ends, split a block at a time so that there is no second copy of a large text."""
    start = 0
    while start < len(text):
        line_end = text.find("\n", start + SAMPLE_SIZE)
        end = len(text) if line_end < 0 else line_end + 1
        yield from io.StringIO(text[start:end])
        start = end


def without_comments(text: str, source: str) -> tuple[str, dict[int, str]]:
    """The text with each /* comment */ blanked, and the first comment to end on each line. Lines keep their numbers."""
    kept = io.StringIO()
    comments: dict[int, str] = {}
    position = 0
    line = 1
    start = text.find("/*")
    while start >= 0:
        line += text.count("\n", position, start)
        end = text.find("*/", start + 2)
        if end < 0:
            raise HmmcrError(f"{source}, row {line}: a comment opens with /* and is never closed with */.")
        comment = text[start + 2 : end]
        line_breaks = comment.count("\n")
        kept.write(text[position:start] + " " + "\n" * line_breaks)
        line += line_breaks
        comments.setdefault(line, comment)
        position = end + 2
        start = text.find("/*", position)
    if not comments:
        return text, comments
    return kept.getvalue() + text[position:], comments
