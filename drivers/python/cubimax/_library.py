"""Loads the extension, and explains a system library that it lacks."""

import re
from pathlib import Path

__all__ = ["core"]


def advice(library: str) -> str:
    listed = (Path(__file__).parent / "packages.txt").read_text()
    packages = " ".join(re.findall(r"^(lib\S+|zlib\S+|openmpi\S+) +build$", listed, re.MULTILINE))
    return (
        f"cubimax was built with {library}, which isn't here. On a cluster, load the modules that it was built with. "
        f"On Debian or Ubuntu, run `sudo apt-get install {packages}`. If the wheel comes from another system, build "
        "it again on this one, with `pip install --force-reinstall` and cubimax's source."
    )


try:
    from cubimax import _core as core
except ImportError as error:
    missing = re.match(r"(\S+): cannot open shared object file", str(error))
    if not missing:
        raise
    raise ImportError(advice(missing[1])) from error
