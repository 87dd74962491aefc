"""Where a network file system differs from a local one."""

import os
from contextlib import suppress
from pathlib import Path

_MOUNTS = Path("/proc/self/mounts")
# With these options of NFS and Lustre, flock succeeds but other machines do not see it.
_LOCAL_LOCKS = {"nolock", "local_lock=all", "local_lock=flock", "localflock"}


def refresh(folder: Path) -> None:
    """See what other machines have done to a folder.

    NFS remembers for up to a minute which names a folder has and lacks. Opening the
    folder asks the server.
    """
    try:
        os.close(os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
    except OSError:
        parent = folder.absolute().parent
        if parent != folder.absolute():
            refresh(parent)  # the folder itself may be what is remembered as missing
            with suppress(OSError):
                os.close(os.open(folder, os.O_RDONLY | os.O_DIRECTORY))


def locks_are_local(folder: Path) -> bool:
    """Whether a folder is on a shared file system whose locks stay on this machine."""
    folder = folder.resolve()
    depth = 0  # of the innermost mount that holds the folder
    options = ""
    with suppress(OSError, ValueError):
        for line in _MOUNTS.read_text(errors="surrogateescape").splitlines():
            _, place, _, its_options, *_ = line.split(" ")
            mount = Path(place.replace("\\040", " "))
            if folder.is_relative_to(mount) and len(mount.parts) >= depth:
                depth, options = len(mount.parts), its_options
    return not _LOCAL_LOCKS.isdisjoint(options.split(","))
