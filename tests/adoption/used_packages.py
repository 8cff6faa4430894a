"""Checks that each system file that a finished build used comes from Debian's essential packages, from those named on
standard input, or from what these depend on."""
import argparse
import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import Iterator

ABSOLUTE_PATH = re.compile(r"""(?:^|[\s"'=]|-I|-L)(/[^\s"':;,]+)""")
# The build uses these where it finds them, and needs neither.
OPTIONAL_PROGRAMS = {"ninja", "ccache"}


def output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def names(relation: str) -> list[str]:
    return re.findall(r"(?:^|[,|])\s*([\w.+-]+)", relation)


def closure(named: list[str]) -> set[str]:
    """What apt would install on a bare system, without recommendations."""
    needs: dict[str, list[list[str]]] = {}
    providers: dict[str, list[str]] = defaultdict(list)
    pending = list(named)
    columns = "${db:Status-Status}\t${Package}\t${Essential}\t${Provides}\t${Pre-Depends},${Depends}\n"
    for row in output("dpkg-query", "--show", "--showformat", columns).splitlines():
        status, package, essential, provides, depends = row.split("\t")
        if status != "installed":
            continue
        needs[package] = [names(choice) for choice in depends.split(",") if choice]
        for virtual in names(provides):
            providers[virtual].append(package)
        if essential == "yes":
            pending.append(package)
    reached: set[str] = set()
    while pending:
        package = pending.pop()
        if package in reached:
            continue
        reached.add(package)
        if package in needs:
            pending += [first for first, *_ in needs[package]]
        elif len(providers[package]) == 1:
            pending += providers[package]
    return reached


def in_real_folder(path: str) -> str:
    """dpkg knows some files under /lib that the build finds under /usr/lib."""
    return os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))


def owners(wanted: set[str]) -> dict[str, set[str]]:
    file_names = {os.path.basename(path) for path in wanted}
    result: dict[str, set[str]] = defaultdict(set)
    for listing in Path("/var/lib/dpkg/info").glob("*.list"):
        for path in listing.read_text(errors="replace").splitlines():
            if path.rpartition("/")[2] in file_names:
                result[in_real_folder(path)].add(listing.stem.partition(":")[0])
    return result


def links(path: str) -> Iterator[str]:
    """The path and each that it leads to, since a -dev package often holds only the link."""
    path = in_real_folder(path)
    yield path
    if os.path.islink(path):
        yield from links(os.path.join(os.path.dirname(path), os.readlink(path)))


def build_records(build: Path, cache: dict[str, str]) -> Iterator[str]:
    """The commands of the build, and the headers that its compilers read."""
    if cache["CMAKE_GENERATOR"] == "Ninja":
        yield output(cache["CMAKE_MAKE_PROGRAM"], "-C", build, "-t", "deps")
        yield output(cache["CMAKE_MAKE_PROGRAM"], "-C", build, "-t", "commands")
        return
    for target in (build / "CMakeFiles/TargetDirectories.txt").read_text().splitlines():
        for pattern in ("**/*.d", "link.txt", "build.make"):
            yield from (path.read_text() for path in Path(target).glob(pattern))


def loaded_libraries(build: Path) -> Iterator[str]:
    for path in (*build.glob("bin/*"), *build.glob("tests/bin/*"), *build.glob("lib/*.so")):
        with path.open("rb") as file:
            if file.read(4) == b"\x7fELF":
                yield output("ldd", path)


def used_files(build: Path) -> set[str]:
    cache = dict(re.findall(r"^(\w+):\w+=(.*)$", (build / "CMakeCache.txt").read_text(), re.MULTILINE))
    records = [*build_records(build, cache), *loaded_libraries(build)]
    paths = {path for record in records for path in ABSOLUTE_PATH.findall(record)}
    if not any(path.endswith("/stdint.h") for path in paths):
        sys.exit(f"{build} has no record of the headers that it read; build it first")
    paths |= {value for key, value in cache.items() if key.startswith("BERTH_") or key == "CMAKE_COMMAND"}
    # A developer's own Python may come first on the path. A bare system would run Debian's, so that one is traced.
    paths = {"/usr/bin/python3" if re.search(r"/python3[\d.]*$", path) else path for path in paths}
    own = tuple(os.path.realpath(folder) + "/" for folder in (build, cache["CMAKE_HOME_DIRECTORY"],
                                                              cache["BERTH_DEPS"]))
    chains = [list(links(path)) for path in paths
              if os.path.isfile(path) and os.path.basename(path) not in OPTIONAL_PROGRAMS]
    return {link for chain in chains for link in chain if not link.startswith(own)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path)
    build = parser.parse_args().build
    allowed = closure(sys.stdin.read().split())
    used = used_files(build)
    owner = owners(used)
    # A link of no package's is one of Debian's alternatives, and what it leads to is checked.
    strays = {" or ".join(sorted(owner[path])) or f"no package ({os.path.dirname(path)})": path for path in sorted(used)
              if not owner[path] & allowed and (owner[path] or not os.path.islink(path))}
    if strays:
        sys.exit("\n".join(f"{build} used {path}, from {package}, which a bare system would lack"
                           for package, path in strays.items()))
    print(f"{build}: all {len(used)} system files that it used come with the named packages")


main()
