"""Files to text. Every reader gets its characters from here."""

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from chainplan.formats.limits import MAX_BYTES
from chainplan.model import InputError
from chainplan.model.errors import shorten

HEAD_BYTES = 2**16

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}?encoding\s*=\s*[\"']([\w.-]{1,40})[\"']")
_ODD_SPACE = re.compile("[\xa0\u2000-\u200b\u202f\u3000\ufeff]")
_NOT_FOR_FILES = ("idna", "punycode", "unicode-escape", "raw-unicode-escape")
_ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


def read_text(file: str, encoding: str | None = None) -> str:
    """A file's text, with `\\n` for every line end. `encoding` serves files that do not mark their own."""
    return decode(Source(file).read(), file, encoding)


class Source:
    """A file or a pipe, whose first bytes can be looked at before it is read or streamed."""

    def __init__(self, file: str) -> None:
        self.file = file
        self._pipe: BinaryIO | None = None
        with reading(file), ExitStack() as opened:
            if Path(file).is_dir():
                raise InputError("it is a folder; name a file", file=file)
            stream = opened.enter_context(Path(file).open("rb"))
            self.head = stream.read(HEAD_BYTES)
            if not stream.seekable() and len(self.head) == HEAD_BYTES:
                self._pipe = stream
                opened.pop_all()

    @property
    def is_seekable(self) -> bool:
        return self._pipe is None

    def open(self) -> BinaryIO:
        """From the first byte. A pipe can be opened once."""
        if len(self.head) < HEAD_BYTES:
            return io.BytesIO(self.head)
        return (
            io.BufferedReader(_Rejoined(self.head, self._pipe)) if self._pipe else Path(self.file).open("rb")
        )

    def read(self) -> bytes:
        """All of it, up to the size limit."""
        content = io.BytesIO()
        with reading(self.file), self.open() as stream:
            size = Path(self.file).stat().st_size
            # A pipe has no size until it has been read.
            while size <= MAX_BYTES and (block := stream.read(2**20)):
                content.write(block)
                size = max(size, content.tell())
        if size > MAX_BYTES:
            raise InputError(f"the file is over the limit of {MAX_BYTES / 2**30:g} GiB", file=self.file)
        return content.getvalue()


class _Rejoined(io.RawIOBase):
    def __init__(self, head: bytes, rest: BinaryIO) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(block)] = block
        return len(block)

    def close(self) -> None:
        self._rest.close()
        super().close()


@contextmanager
def reading(file: str) -> Iterator[None]:
    """Turns the system's errors about a file into InputError."""
    try:
        yield
    except FileNotFoundError:
        raise missing(file) from None
    except MemoryError:
        raise InputError("it does not fit in memory; does it ever end?", file=file) from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', None) or error}", file=file) from None


def glimpse(head: bytes) -> str:
    """A file's beginning, decoded well enough to tell its format."""
    text = head.decode(marked(head) or "utf-8", "replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def missing(file: str, kind: str = "file", alike: Sequence[str] = ()) -> InputError:
    """The error for a file that is not there. It suggests a neighbour, and any names that are `alike`."""
    path = Path(file)
    try:
        names = [each.name for each in islice(path.parent.iterdir(), 10_000) if each.name != path.name]
    except (OSError, ValueError):
        names = []
    near = [name for name in names if Path(name).stem == path.name][:1]
    near = [str(path.parent / name) for name in near or get_close_matches(path.name, names, n=1, cutoff=0.85)]
    hint = f"; did you mean {' or '.join(map(repr, [*near, *alike]))}?" if near or alike else ""
    return InputError(f"no such {kind}{hint}", file=file)


def decode(content: bytes, file: str, encoding: str | None = None) -> str:
    """Bytes as text. A legacy code page is never guessed: the file or the caller must name it."""
    if content.startswith(_ARCHIVES):
        raise InputError("it is compressed or a workbook, not text; unpack or convert it", file=file)
    codec = marked(content) or _named(content, file, encoding) or _declared(content) or "utf-8"
    try:
        if codecs.lookup(codec).name in _NOT_FOR_FILES:
            raise LookupError
        text = content.decode(codec)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(codec, "replace").count("\n") + 1
        cause = (
            f"byte 0x{content[error.start]:02x} is not valid {codec.upper()}; save the file as UTF-8, "
            "or convert it with `chainplan import --encoding`, naming its code page (such as cp1252)"
        )
        raise InputError(cause, file=file, place=f"line {line}") from None
    except (LookupError, ValueError):
        raise _unknown_encoding(codec, file) from None
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    # DOS tools end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if "\0" in text:
        raise InputError(
            "it holds a zero byte, so it is not text", file=file, place=line_of(text, text.index("\0"))
        )
    if not text or text.isspace():
        raise InputError("the file is empty", file=file)
    return text


def line_of(text: str, offset: int) -> str:
    """The place of a character, for an error."""
    line = text.count("\n", 0, offset) + 1
    return f"line {line}"


def syntax_hint(text: str, offset: int) -> str:
    """What an editor hides or a paste brings along, where that is the likely cause of a syntax error."""
    if text.startswith("```", offset):
        return "; remove the ``` lines"
    if text.startswith("\t", offset):
        return "; indent with spaces, not tabs"
    if text.startswith(("“", "”", "‘", "’"), offset):  # noqa: RUF001
        return "; use straight quotes"
    if odd := _ODD_SPACE.search(text, max(0, offset - 200), offset + 1):
        return f"; {line_of(text, odd.start())} has the invisible character U+{ord(odd[0]):04X}"
    return ""


def marked(content: bytes) -> str | None:
    """The encoding that a byte-order mark shows or, failing that, the zero bytes of a first ASCII letter."""
    for mark, codec in _MARKS:
        if content.startswith(mark):
            return codec
    match [byte != 0 for byte in content[:4]]:
        case [False, False, _, True]:
            return "utf-32-be"
        case [True, _, False, False]:
            return "utf-32-le"
        case [False, True, *_]:
            return "utf-16-be"
        case [True, False, *_]:
            return "utf-16-le"
    return None


def _named(content: bytes, file: str, encoding: str | None) -> str | None:
    """One option serves several files, so it spares those in UTF-8, which other text seldom passes for."""
    if encoding is None:
        return None
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise _unknown_encoding(encoding, file) from None
    try:
        return encoding if content.decode().isascii() else "utf-8"
    except UnicodeDecodeError:
        return encoding


def _unknown_encoding(name: str, file: str) -> InputError:
    return InputError(f"unknown encoding {shorten(name)}; try cp1252 or latin-1", file=file)


def _declared(content: bytes) -> str | None:
    """What an XML declaration says. One that can be read as ASCII is wrong if it says UTF-16."""
    match = _DECLARED.match(content)
    return match[1].decode() if match and not match[1].lower().startswith(b"utf") else None
