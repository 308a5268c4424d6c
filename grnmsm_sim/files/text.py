"""Gets text out of a file, however it was saved."""

import codecs
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path

from ssa.errors import InputError

MAX_MODEL_BYTES = 50_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""")
_PACKED = {
    b"PK\x03\x04": "a zip archive, such as a COMBINE archive or a workbook. Unpack it, or save the sheet as CSV.",
    b"\x1f\x8b": "compressed with gzip. Unpack it first.",
    b"\xd0\xcf\x11\xe0": "an Office document. Save it as plain text or CSV.",
    b"{\\rtf": "rich text. Save it as plain text.",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the real file with `git lfs pull`.",
}
_COMPRESSED = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_PLAIN = {"\r\n": "\n", "\r": "\n", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\u2212": "-"}


def existing(path: str | os.PathLike[str]) -> Path:
    """`path`, with ~ expanded. Raises, suggesting a near name, if there is no such file or folder."""
    name = os.fspath(path)
    if re.match(r"[A-Za-z][\w+.-]+://", name):
        raise InputError(f"{name} is a URL, and nothing is fetched. Download the file and give its path.")
    found = Path(os.path.expanduser(name))  # noqa: PTH111 - Path.expanduser raises on an unknown user
    close = []
    with suppress(OSError, ValueError):
        if found.exists():
            return found
        close = get_close_matches(found.name, [other.name for other in found.parent.iterdir()], n=1)
    hint = f"Did you mean {str(found.with_name(close[0]))!r}?" if close else "Check the path."
    raise InputError(f"There is no file {name[:300]!r}. {hint}")


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Puts `source`, a file or a place in one, before the message of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__


def read_text(path: Path, limit: int = MAX_MODEL_BYTES) -> str:
    return decode(read_bytes(path, limit))


def read_bytes(path: Path, limit: int) -> bytes:
    if path.is_dir():
        raise InputError("This is a folder. Give a file.")
    try:
        with path.open("rb") as file:
            # Only a pipe hides its size; asking for `limit` bytes of a small file would reserve them all.
            size = path.stat().st_size if path.is_file() else None
            data = b"" if size and size > limit else file.read(limit + 1 if size is None else size)
    except OSError as error:
        raise InputError(f"The file cannot be read: {error.strerror}. Check the path and its permissions.") from None
    if max(size or 0, len(data)) > limit:
        raise InputError(f"The file is larger than the limit of {limit // 10**6:,} MB. Check that it is the right one.")
    return data


def unpacked(data: bytes, limit: int) -> bytes:
    """What is inside, if `data` is compressed with gzip, bzip2 or xz."""
    name = next((name for start, name in _COMPRESSED.items() if re.match(start, data)), None)
    if name is None:
        return data
    module, content = import_module(name), io.BytesIO()
    try:
        with module.open(io.BytesIO(data)) as file:
            while block := file.read(2**24):
                if content.tell() + len(block) > limit:
                    raise InputError(f"The file unpacks to over {limit // 10**6:,} MB. Check that it is the right one.")
                content.write(block)
    except (OSError, EOFError, zlib.error, getattr(module, "LZMAError", OSError)):
        raise InputError("The compressed file is cut short or damaged. Copy or pack it again.") from None
    return content.getvalue()


def decode(data: bytes) -> str:
    """`data` as tidy text. It tries a byte-order mark, UTF-8, an XML declaration and a Windows code page, in turn."""
    for start, problem in _PACKED.items():
        if data.startswith(start):
            raise InputError(f"The file is {problem}")
    if wide := _wide_encoding(data):
        encodings = [wide]
    elif page := guessed_code_page(data):
        declared = _DECLARED.match(data)
        wanted = [declared[1].decode()] if declared and not declared[1].lower().startswith(b"utf") else []
        encodings = [*wanted, page, "latin-1"]
    else:
        return tidy(data.decode("utf-8", "replace"))
    for encoding in encodings:
        with suppress(UnicodeError, LookupError):
            return tidy(data.decode(encoding))
    raise InputError(f"The file starts as {encodings[0].upper()} but is cut short or damaged. Save it again as UTF-8.")


def _wide_encoding(data: bytes) -> str | None:
    head = data[:200]
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if marked or head.count(0) <= len(head) // 3:
        return marked
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def guessed_code_page(data: bytes) -> str | None:
    """The Windows code page that text is likeliest to be in, or None if it is Unicode."""
    if data.isascii() or _wide_encoding(data):
        return None
    text = data.decode("utf-8", "replace")
    bad = text.count("\ufffd") - data.count("\ufffd".encode())
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * bad:  # Mostly valid UTF-8, so read it as that.
        return None
    # Western accents stand singly or in pairs among plain letters. Cyrillic fills whole words.
    words = re.findall(rb"[A-Za-z\xa8\xb8\xc0-\xff]+", data[:1_000_000])
    cyrillic = [word for word in words if re.search(rb"[\x80-\xff]{3}|^[\x80-\xff]{2}$", word)]
    western = [word for word in words if len(word) > 1 and not word.isascii()]
    return "cp1251" if 2 * len(cyrillic) >= len(western) and cyrillic else "cp1252"


def tidy(text: str) -> str:
    """With plain line ends, spaces and minus signs. Raises if the text is empty or binary."""
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("The file is binary, not text. Check that it is the right one.")
    if not text or text.isspace():
        raise InputError("The file is empty. Check that it is the right one.")
    return text
