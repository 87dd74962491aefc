"""mdfem new."""

from contextlib import suppress
from pathlib import Path
from shlex import quote
from typing import Annotated

import typer

from mdfem import launch
from mdfem.cases.text import STARTER, read_text, read_toml, shipped_cases
from mdfem.errors import InputError, StorageError, unknown_name

Name = Annotated[
    str, typer.Argument(metavar="NAME", help="The file to write; .toml is added.")
]
Source = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="CASE",
        help="Write out a case from `mdfem cases` in full instead.",
    ),
]


def new(name: Name, source: Source = None) -> None:
    """Write a commented case file to start from."""
    if not name.strip(". ") or name.endswith("/"):
        raise InputError(f"found '{name}'; expected a name for the file, such as slice")
    if not name.lower().endswith(".toml"):
        name += ".toml"
    path = Path(name)
    text = read_text(STARTER) if source is None else _in_full(source)
    if launch.rank() == 0:
        _create(path, text)
    print(f"Wrote {path}. Edit it, then:")
    print(f"  mdfem check {quote(str(path))}")
    print(f"  mdfem run {quote(str(path))}")


def _in_full(name: str) -> str:
    """A shipped case with its comments. One that extends another loses them."""
    shipped = shipped_cases()
    path = shipped.get(name.strip().lower().replace("_", "-"))
    if path is None:
        raise InputError(f"--from: {unknown_name('case', name, shipped)}")
    if "extends" not in read_toml(path):
        return read_text(path)
    from mdfem.cases.files import load_case, to_toml

    citation = read_text(path).partition("\nformat")[0]
    return f"{citation}\n{to_toml(load_case(path))}"


def _create(path: Path, text: str) -> None:
    try:
        file = path.open("x", encoding="utf-8")
    except FileExistsError:
        raise InputError(
            f"{path} exists already, and is left as it is; choose another name"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    try:
        with file:
            file.write(text)
    except OSError as error:
        with suppress(OSError):
            path.unlink()
        raise StorageError(f"{path}: {error.strerror}") from None
