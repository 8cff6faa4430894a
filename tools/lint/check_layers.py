"""Checks that no layer includes or calls a higher one, and that public and private names stay apart.

The order of the layers is that of the tables in docs/architecture.md, so that it is stated once.
"""
import argparse
import re
import subprocess
import sys
from pathlib import Path
from typing import Iterator

INCLUDE = re.compile(r'^#include "([^"]+)"', re.MULTILINE)


def read_layers(root: Path) -> list[str]:
    """Returns the folders, lowest first, such as src/base/ and tools/cli/."""
    page = (root / "docs/architecture.md").read_text(encoding="utf-8")
    return re.findall(r"^\| `((?:src|tools)/[\w/]+/)` \|", page, re.MULTILINE)


def rank_of(path: str, layers: list[str]) -> int | None:
    return next((rank for rank, folder in enumerate(layers) if path.startswith(folder)), None)


def files_in(root: Path, folder: str) -> list[str]:
    return sorted(path.relative_to(root).as_posix() for path in (root / folder).rglob("*.[ch]"))


def included_by(root: Path, path: str, search: list[str]) -> Iterator[str]:
    """Yields the project's files that a file includes with quotes."""
    for name in INCLUDE.findall((root / path).read_text(encoding="utf-8")):
        candidates = (root / folder / name for folder in (Path(path).parent, *search))
        found = next((candidate for candidate in candidates if candidate.is_file()), None)
        if found:
            yield found.resolve().relative_to(root).as_posix()


def check_includes(root: Path, layers: list[str]) -> Iterator[str]:
    for path in files_in(root, "src") + files_in(root, "tools"):
        rank = rank_of(path, layers)
        if rank is None:
            yield f"{path} is in no folder that docs/architecture.md lists"
            continue
        for other in included_by(root, path, ["src", "tools"]):
            if (rank_of(other, layers) or 0) > rank:
                yield f"{path} includes {other}, which is in a higher layer"
    for path in files_in(root, "examples"):
        for other in included_by(root, path, ["src", "tools", "tests"]):
            if not other.startswith("examples/"):
                yield f"{path} includes {other}; an example includes only public headers and its own"


def symbols_of(object_file: Path, option: str) -> list[str]:
    command = ["nm", "--extern-only", "--just-symbols", option, str(object_file)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()


def check_symbols(root: Path, build: Path, layers: list[str]) -> Iterator[str]:
    objects = {path: build / "src/CMakeFiles/berth.dir" / (path.removeprefix("src/") + ".o")
               for path in files_in(root, "src") if path.endswith(".c") and not path.endswith("_windows.c")}
    definer = {symbol: path for path, file in objects.items() for symbol in symbols_of(file, "--defined-only")}
    public = set((root / "tests/adoption/exports.txt").read_text(encoding="utf-8").split())
    for symbol, path in definer.items():
        if symbol not in public and not symbol.startswith("berth__"):
            yield f"{path} defines {symbol}, which is not public; make it static, or start it with berth__"
    for path, file in objects.items():
        for symbol in symbols_of(file, "--undefined-only"):
            if symbol in definer and (rank_of(definer[symbol], layers) or 0) > (rank_of(path, layers) or 0):
                yield f"{path} calls {symbol} of {definer[symbol]}, which is in a higher layer"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="a Linux build folder, without sanitizers, that has built the library")
    root = Path(__file__).resolve().parents[2]
    layers = read_layers(root)
    faults = [*check_includes(root, layers), *check_symbols(root, parser.parse_args().build, layers)]
    sys.exit("\n".join(faults) or None)


main()
