"""Rerun the benchmarks that the docs name, and put their output in its place.

A page marks such a place with `<!-- bench: NAME ARGUMENTS -->` and `<!-- /bench -->`. Run it on an
otherwise idle machine, since some of the scripts are timed.
"""

import argparse
import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"<!-- bench: (.+?) -->\n.*?<!-- /bench -->", re.DOTALL)


def run(command, placeholders):
    name, *arguments = (placeholders.get(word, word) for word in shlex.split(command))
    print(f"Running {command}", file=sys.stderr)
    module = [sys.executable, "-m", f"benchmarks.{name}", *arguments]
    return subprocess.check_output(module, cwd=ROOT, text=True).strip()


def replace(page, command, output):
    block = f"<!-- bench: {command} -->\n\n{output}\n\n<!-- /bench -->"
    text = BLOCK.sub(lambda old: block if old[1] == command else old[0], page.read_text("utf-8"))
    page.write_text(text, "utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="the folder of public tables")
    parser.add_argument("--yemale-python", required=True, help="a Python that has yemale")
    parser.add_argument("names", nargs="*", help="the scripts to run; by default, all")
    options = parser.parse_args()
    placeholders = {"DATA": options.data, "YEMALE": options.yemale_python}
    for page in sorted((ROOT / "docs").glob("*.md")):
        for command in BLOCK.findall(page.read_text("utf-8")):
            if not options.names or command.split()[0] in options.names:
                replace(page, command, run(command, placeholders))


if __name__ == "__main__":
    main()
