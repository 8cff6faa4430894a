"""Reads the library's files, and finds which file includes which."""
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Iterable

INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*(?:"(?P<private>[^"]+)"|<(?P<public>berth/[^>]+)>).*\n', re.MULTILINE)


@dataclass(eq=False)
class File:
    path: Path  # relative to the root of the source tree
    text: str  # without its includes of Berth's own headers
    includes: list["File"] = field(default_factory=list)

    @property
    def is_public(self) -> bool:
        return self.path.parts[0] == "include"

    @property
    def is_header(self) -> bool:
        return self.path.suffix == ".h"


def read(root: Path) -> list[File]:
    paths = sorted([*root.glob("include/berth/*.h"), *root.glob("src/**/*.[ch]")])
    files = {path: File(path.relative_to(root), "") for path in paths}

    def absorb(file: File, path: Path) -> str:
        def follow(match: re.Match[str]) -> str:
            name = match["private"] or match["public"]
            for folder in (path.parent, root / "src", root / "include"):
                target = (folder / name).resolve()
                if target in files:
                    file.includes.append(files[target])
                    return ""
                if target.is_file():  # a fragment, which belongs where it is included
                    return absorb(file, target)
            raise SystemExit(f"amalgamate: {file.path} includes {name}, which is not in src/ or include/")

        return INCLUDE.sub(follow, path.read_text(encoding="utf-8"))

    for path, file in files.items():
        file.text = absorb(file, path)
    return list(files.values())


def with_includes(files: Iterable[File]) -> list[File]:
    """Returns the files and all that they include. Each file comes after the files that it includes."""
    seen: set[File] = set()
    order: list[File] = []

    def visit(file: File) -> None:
        if file not in seen:
            seen.add(file)
            for included in file.includes:
                visit(included)
            order.append(file)

    for file in files:
        visit(file)
    return order
