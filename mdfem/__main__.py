"""python -m mdfem."""

from mdfem.cli import main

main()
