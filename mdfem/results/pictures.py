"""Writes picture files, and tells them from a user's own.

Each carries a seal in a comment: a digest of its name and contents. So a picture that
the user has changed, or copied to another name, is the user's.
"""

import hashlib
import re
import struct
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mdfem.errors import InputError
from mdfem.results import unsealed
from mdfem.results.rows import whole_file

_MOMENT = r"(_t[\d.e+-]+s)?"
NAMES = re.compile(
    rf"((profile|maps|wave|arrival|mesh){_MOMENT}|space-time|probes|budget)\.(png|pdf|svg)"
    rf"|view_.+\.png|animation_.+\.gif"
)

_SEAL = b"sealed by mdfem "
# The seal goes before the last of these in a file.
_ENDS = {".png": b"\0\0\0\0IEND", ".gif": b";", ".pdf": b"startxref", ".svg": b"</svg>"}


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Gives a place to draw to. The picture then goes to `path`, sealed and whole."""
    with tempfile.TemporaryDirectory(prefix="mdfem-") as scratch:
        draft = Path(scratch) / path.name
        yield draft
        data = _sealed(path, draft.read_bytes())
    with whole_file(path) as file:
        file.write(data)


def is_drawn(path: Path, or_unsealed: bool) -> bool:
    """Whether a file is as mdfem drew it. Without a seal, only its layout can tell."""
    if path.is_symlink() or not path.is_file():
        return False
    data = path.read_bytes()
    if _SEAL not in data:
        return or_unsealed and unsealed.looks_drawn(path.name, data)
    end = data.rfind(_ENDS[path.suffix])
    start = end - len(_comment(path, b""))
    return data == _sealed(path, data[:start] + data[end:])


def refuse_foreign(path: Path, or_unsealed: bool) -> None:
    if path.exists(follow_symlinks=False) and not is_drawn(path, or_unsealed):
        raise InputError(
            f"{path} is not as mdfem drew it, and would be replaced; "
            "move it, or choose another --out"
        )


def _sealed(path: Path, data: bytes) -> bytes:
    end = data.rfind(_ENDS[path.suffix])
    return data[:end] + _comment(path, data) + data[end:]


def _comment(path: Path, data: bytes) -> bytes:
    """The seal of some contents, as the file's format writes a comment."""
    seal = _SEAL + hashlib.sha256(path.name.encode() + data).hexdigest().encode()
    if path.suffix == ".png":
        text = b"Comment\0" + seal
        chunk = b"tEXt" + text
        length = struct.pack(">I", len(text))
        return length + chunk + struct.pack(">I", zlib.crc32(chunk))
    if path.suffix == ".gif":
        return b"\x21\xfe" + bytes([len(seal)]) + seal + b"\0"
    if path.suffix == ".pdf":
        return b"% " + seal + b"\n"
    return b"<!-- " + seal + b" -->\n"
