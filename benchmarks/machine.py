"""The hardware and the versions behind the other benchmarks."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

LIBRARIES = (
    "numpy",
    "scipy",
    "scikit-learn",
    "numba",
    "torch",
    "MAPIE",
    "crepes",
    "ott-jax",
    "POT",
)


def processor():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor() or platform.machine()


def main():
    print(
        f"{platform.system()}, {os.cpu_count()} cores of {processor()}, "
        f"Python {platform.python_version()}."
    )
    print(", ".join(f"{name} {version(name)}" for name in LIBRARIES) + ".")


if __name__ == "__main__":
    main()
