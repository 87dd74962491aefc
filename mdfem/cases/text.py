"""Text as people's editors save it, and the shipped case files. It imports little."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from mdfem.errors import InputError

SHIPPED = Path(__file__).parent / "shipped"
STARTER = Path(__file__).parent / "starter.toml"
MAX_BYTES = 1_000_000
MAX_NESTING = 12

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# TOML's reader takes memory in the square of a key's length.
_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.){0,200}+"|'[^'\n]{0,200}+'"""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{50}}")

# What a line that is no TOML looks like, and the likely slip. The first match counts.
_SLIPS = {
    "[“”‘’„]": 'use straight quotes, "like these"',
    r"=\s*-?\d+,\d": "write numbers with a decimal point",
    r"=\s*-?(\.\d|\d+\.(?!\d))": "write a digit on each side of the decimal point",
    r"=\s*[−–][\d.]+\s*($|[,}#])": "write the minus sign as a hyphen, -",
    r"=\s*\[?\s*[-−]?[\d.]+(e-?\d+)?\s*[^\d\s.,\]#e]": (
        'a quantity goes in quotes, as in "10 ms"'
    ),
    r'".*\\': "write a path with / or in single quotes",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*[A-Za-z]": "text goes in quotes",
    r"^\s*[\w.]+\s*:": "write key = value",
    r"^\s*(;|//|%)": "a comment starts with #",
}


def shipped_cases() -> dict[str, Path]:
    paths = sorted(SHIPPED.glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: path for path in paths}


def read_text(path: Path) -> str:
    """A case file as any editor may have saved it."""
    return as_text(read_bytes(path, MAX_BYTES, "a case file"), path)


def read_bytes(path: Path, limit: int, kind: str) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > limit:
        raise InputError(
            f"{path}: it is larger than the limit of {limit} bytes; is it {kind}?"
        )
    return raw


def as_text(raw: bytes, path: Path, errors: str = "strict") -> str:
    """With plain line ends and spaces. `errors` is for bytes of no known encoding."""
    text = re.sub(r"\r\r?\n|\r", "\n", _decode(raw, path, errors)).rstrip("\x1a\0")
    text = re.sub("[\u00a0\u2000-\u200a\u202f\u3000]", " ", text)
    return re.sub("[\u200b\ufeff]", "", text)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    too_deep = InputError(
        f"{path}: tables and lists nest deeper than the limit of {MAX_NESTING}"
    )
    if _LONG_KEY.search(text):
        raise too_deep
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        lines = [f"{path}: {error}", *_explanation(text, str(error))]
        raise InputError("\n    ".join(lines)) from None


def _decode(raw: bytes, path: Path, errors: str) -> str:
    def in_windows_1252(byte: re.Match[str]) -> str:
        return bytes([ord(byte[0]) & 0xFF]).decode("cp1252", errors)

    try:
        for mark, encoding in _MARKS.items():
            if raw.startswith(mark):
                return raw.decode(encoding)
        if b"\0" in raw[:4]:
            return raw.decode("utf-16-be" if raw.startswith(b"\0") else "utf-16-le")
        # What is no UTF-8 is taken for Windows-1252, byte by byte, since pasting mixes
        # the two. The Windows code pages agree on µ and °, and a name that this
        # garbles is refused later.
        text = raw.decode("utf-8", "surrogateescape")
        return re.sub("[\udc80-\udcff]", in_windows_1252, text)
    except UnicodeDecodeError:
        raise InputError(
            f"{path}: it is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8"
        ) from None


def _explanation(text: str, error: str) -> list[str]:
    """The offending line, and the likely slip."""
    if found := re.search(r"line (\d+)", error):
        line = text.split("\n")[int(found[1]) - 1]
    else:
        line = text.rstrip().rpartition("\n")[2]
    shown = line.strip()[:120]
    if re.search("Cannot (overwrite|declare|redefine|mutate)|Duplicate", error):
        return [shown, "a key or a [table] may come only once in a file"]
    for pattern, slip in _SLIPS.items():
        if re.search(pattern, line[:300]):
            return [shown, slip]
    return [shown]
