"""The descriptors in folders and archives. An archive is read in memory, and its disk images are passed over."""

import io
import os
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from chainplan.formats.limits import MAX_DESCRIPTOR, MAX_ENTRIES, MAX_UNPACKED
from chainplan.formats.text import Source, decode, glimpse, reading
from chainplan.model import InputError

ZIP = b"PK\x03\x04"
# Some builds of Python lack the last two modules, which must not stop other files from being read.
_UNPACKERS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ": "lzma", b"BZh": "bz2"}
_DOCUMENTS = (".yaml", ".yml", ".json")
_ARCHIVES = (".zip", ".csar", ".tar", ".tar.gz", ".tgz", ".tar.xz", ".tar.bz2")
_MOST_PASSED_OVER = 2**36
_MOST_NESTED = 2
_KEY = r"""["']?(?:tosca_definitions_version|(?:[\w-]{1,40}:)?(?:(?:vnfd|nsd)(?:-catalog)?|nfv))["']? *:"""
_FIRST_KEY = re.compile(rf"(?:[ \t]*(?:#.*|---.*)?\n)*+\s*\{{?\s*{_KEY}")
_TOP_KEY = re.compile(rf'^{_KEY}|"tosca_definitions_version"\s*:', re.MULTILINE)


class File(NamedTuple):
    name: str
    text: str


def looks_like_descriptor(text: str) -> bool:
    """Packages also hold Helm templates and scripts, which need not be valid YAML and must not be parsed."""
    return bool(_FIRST_KEY.match(text) or _TOP_KEY.search(text))


def is_archive(head: bytes) -> bool:
    return head.startswith((ZIP, *_UNPACKERS)) or head[257:262] == b"ustar"


class Collector:
    """Gathers the descriptors of one folder or package, within the limits."""

    def __init__(self, name: str, encoding: str | None) -> None:
        self.files: list[File] = []
        self.notices: list[str] = []
        self._name = name
        self._encoding = encoding
        self._entries = self._unpacked = 0

    def folder(self, only: Callable[[Path], bool] | None = None) -> None:
        for path in filter(only, self._walk()):
            if path.name.lower().endswith(_ARCHIVES):
                self.archive(Source(str(path)))
            elif path.name.lower().endswith(_DOCUMENTS):
                with reading(str(path)), path.open("rb") as stream:
                    self._document(str(path), stream)

    def archive(self, source: Source) -> None:
        with (
            reading(source.file),
            source.open() if source.is_seekable else io.BytesIO(source.read()) as stream,
        ):
            self._archive(source.file, stream, 0)

    def spend(self, size: int) -> None:
        self._unpacked += size
        if self._unpacked > MAX_UNPACKED:
            cause = f"reading it takes more than the limit of {MAX_UNPACKED >> 20} MiB; name the descriptors' files"
            raise InputError(cause, file=self._name)

    def _walk(self) -> Iterator[Path]:
        def refuse(error: OSError) -> None:
            raise InputError(f"cannot read it: {error.strerror}", file=error.filename)

        for folder, inner, files in os.walk(self._name, onerror=refuse):
            inner[:] = sorted(name for name in inner if self._enter(name))
            paths = (Path(folder, name) for name in sorted(files) if self._enter(name))
            yield from (path for path in paths if path.is_file())

    def _enter(self, name: str) -> bool:
        """Counts an entry, and tells whether it is the user's own and not a tool's hidden file."""
        self._entries += 1
        if self._entries > MAX_ENTRIES:
            raise InputError(f"it has more than the limit of {MAX_ENTRIES:,} entries", file=self._name)
        parts = PurePosixPath(name).parts
        return not any(part != ".." and part.startswith((".", "__MACOSX")) for part in parts)

    def _archive(self, name: str, stream: IO[bytes], depth: int) -> None:
        head = stream.read(8)
        stream.seek(0)
        first = len(self.files)
        try:
            for entry, size, content in (
                self._zip(stream) if head.startswith(ZIP) else self._tar(stream, head)
            ):
                inner = f"{name}/{entry.removeprefix('./')}"
                if entry.lower().endswith(_DOCUMENTS):
                    self._document(inner, content())
                elif entry.lower().endswith(_ARCHIVES):
                    self._nested(inner, size, content, depth + 1)
        except InputError:
            raise
        except (RuntimeError, ImportError):
            raise InputError(
                "it is encrypted, or compressed in an unusual way; unpack it", file=name
            ) from None
        except Exception as error:
            # Each of the libraries has errors of its own for damaged data.
            cause = "not a package (zip or tar), or a damaged one; unpack anything else that is compressed"
            raise InputError(f"{cause} ({str(error)[:80]})", file=name) from None
        self.files[first:] = sorted(self.files[first:])

    def _nested(self, name: str, size: int, content: Callable[[], IO[bytes]], depth: int) -> None:
        if depth > _MOST_NESTED or size > 4 * MAX_DESCRIPTOR:
            self.notices.append(f"did not look into {name}, which is too large or nested too deeply")
        else:
            self.spend(size)
            self._archive(name, io.BytesIO(content().read(size)), depth)

    def _zip(self, stream: IO[bytes]) -> Iterator[tuple[str, int, Callable[[], IO[bytes]]]]:
        def content(entry: zipfile.ZipInfo) -> IO[bytes]:
            # zipfile bounds its output only for these two methods.
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise NotImplementedError
            return archive.open(entry)

        with zipfile.ZipFile(stream) as archive:
            for entry in archive.infolist():
                name = entry.filename.replace("\\", "/")
                if self._enter(name) and not entry.is_dir():
                    yield name, entry.file_size, partial(content, entry)

    def _tar(self, stream: IO[bytes], head: bytes) -> Iterator[tuple[str, int, Callable[[], IO[bytes]]]]:
        unpack = next((each for mark, each in _UNPACKERS.items() if head.startswith(mark)), None)
        metered: Any = _Metered(import_module(unpack).open(stream) if unpack else stream, self)
        with tarfile.open(fileobj=metered, mode="r:") as archive:
            for entry in archive:
                if entry.offset_data + entry.size > _MOST_PASSED_OVER:
                    cause = f"it unpacks to more than the limit of {_MOST_PASSED_OVER >> 30} GiB"
                    raise InputError(cause, file=self._name)
                # Links are not followed, not even to other entries.
                if self._enter(entry.name) and entry.isfile():
                    yield entry.name, entry.size, partial(tarfile.ExFileObject, archive, entry)

    def _document(self, name: str, stream: IO[bytes]) -> None:
        content = stream.read(MAX_DESCRIPTOR + 1)
        self.spend(len(content))
        if looks_like_descriptor(glimpse(content)):
            if len(content) > MAX_DESCRIPTOR:
                raise InputError(f"the descriptor is over the limit of {MAX_DESCRIPTOR >> 20} MiB", file=name)
            self.files.append(File(name, decode(content, name, self._encoding)))


class _Metered:
    """tarfile reads a long name or an extended header whole, whatever size it claims."""

    def __init__(self, stream: IO[bytes], collector: Collector) -> None:
        self.seek, self.tell = stream.seek, stream.tell
        self._stream, self._collector = stream, collector

    def seekable(self) -> bool:
        return True

    def read(self, size: int) -> bytes:
        self._collector.spend(size if size >= 0 else MAX_UNPACKED + 1)
        return self._stream.read(size)
