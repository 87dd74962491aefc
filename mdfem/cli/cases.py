"""mdfem cases."""

from mdfem.cases.text import read_toml, shipped_cases


def cases() -> None:
    """List the cases that come with mdfem."""
    shipped = shipped_cases()
    for name, path in shipped.items():
        print(f"{name:{max(map(len, shipped))}}  {read_toml(path)['description']}")
