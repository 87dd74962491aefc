"""mdfem check."""

from mdfem.cli.common import CaseName, Settings, read_case


def check(case: CaseName, settings: Settings = None) -> None:
    """Check a case without running it, and describe it."""
    resolved = read_case(case, settings)
    from mdfem.studies.check import check

    print(check(resolved))
