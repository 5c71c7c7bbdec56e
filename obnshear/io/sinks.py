"""Byte outputs that look complete only once they are committed."""

import contextlib
import os
import secrets
from collections.abc import Iterator

from obnshear.errors import ObnshearError
from obnshear.io.reader import file_id

_HELD_BACK = 4


class Sink:
    """An open descriptor, such as stdout or a pipe.

    What has gone down a pipe cannot be taken back, so the last bytes wait for `commit`: after a failure the reader
    finds the data short.
    """

    def __init__(self, descriptor: int, name: str) -> None:
        self.descriptor, self.name = descriptor, name
        self._tail = b""
        self._start = os.fstat(descriptor).st_size if file_id(descriptor) else None

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            raise ObnshearError(f"cannot write {self.name}: {error.strerror}") from None

    def _send(self, data: bytes | memoryview) -> None:
        left = memoryview(data)
        with self._reporting():
            while left:
                left = left[os.write(self.descriptor, left) :]

    def write(self, data: bytes | memoryview) -> None:
        if len(data):
            self._send(self._tail)
            self._send(data[:-_HELD_BACK])
            self._tail = bytes(data[-_HELD_BACK:])

    def flush(self) -> None:
        """Do all that may fail for lack of space, short of making the output look complete."""

    def commit(self) -> None:
        self._send(self._tail)
        self._tail = b""

    def abort(self) -> None:
        if self._start is not None:
            with contextlib.suppress(OSError):
                os.ftruncate(self.descriptor, self._start)


class FileSink(Sink):
    """A file that is written under a temporary name, so that a failure leaves any earlier file as it was."""

    def __init__(self, path: str) -> None:
        self.name, self._path = path, os.path.realpath(path)
        folder, base = os.path.split(self._path)
        self.temporary = os.path.join(folder, f".{base[:100]}.{secrets.token_hex(4)}.part")
        with self._reporting():
            super().__init__(os.open(self.temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666), path)
        self._open = True

    def _close(self) -> None:
        if self._open:
            self._open = False
            os.close(self.descriptor)

    def flush(self) -> None:
        super().commit()
        with self._reporting():
            self._close()

    def commit(self) -> None:
        self.flush()
        with self._reporting():
            os.replace(self.temporary, self._path)

    def abort(self) -> None:
        with contextlib.suppress(OSError):
            self._close()
        with contextlib.suppress(OSError):
            os.unlink(self.temporary)


def open_sink(path: str) -> Sink:
    """A device or a named pipe is written in place, since renaming would replace it."""
    if file_id(path) or not os.path.exists(path):
        return FileSink(path)
    try:
        return Sink(os.open(path, os.O_WRONLY), path)
    except OSError as error:
        raise ObnshearError(f"cannot write {path}: {error.strerror}") from None
