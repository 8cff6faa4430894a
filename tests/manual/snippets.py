"""usage: snippets.py OUTPUT PAGE...

Writes each C snippet of the pages as a function of one C file, so that the build compiles the manual."""
import pathlib
import re
import sys
from collections.abc import Iterator

SNIPPET = re.compile(r"^```c\n(.*?)^```", re.MULTILINE | re.DOTALL)
OUTSIDE_FUNCTIONS = re.compile(r"^#include [^\n]*\n|^static [^\n]*\{\n.*?^\}\n", re.MULTILINE | re.DOTALL)


def functions_of(page: pathlib.Path) -> Iterator[str]:
    text = page.read_text()
    for found in SNIPPET.finditer(text):
        line = text.count("\n", 0, found.start(1)) + 1
        body = OUTSIDE_FUNCTIONS.sub(lambda part: "\n" * part[0].count("\n"), found[1])
        yield "".join(OUTSIDE_FUNCTIONS.findall(found[1]))
        yield f'void {page.stem}_{line}(void) {{\n#line {line} "{page.as_posix()}"\n{body}}}\n'


parts = [part for page in sys.argv[2:] for part in functions_of(pathlib.Path(page))]
assert parts, "the pages have no snippets"
pathlib.Path(sys.argv[1]).write_text('#include "manual/surroundings.h"\n' + "".join(parts))
