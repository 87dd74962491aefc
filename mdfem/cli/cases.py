"""mdfem cases."""

from mdfem.cases.text import read_toml, shipped_cases


def cases() -> None:
    """List the cases that come with mdfem."""
    shipped = shipped_cases()
    width = max(map(len, shipped))
    for name, path in shipped.items():
        print(f"{name:{width}}  {read_toml(path)['description']}")
