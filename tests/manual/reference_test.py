"""usage: reference_test.py INCLUDE_FOLDER

Fails if a public function, type, macro, field or enumerator has no comment of its own: one that ends on the line just
above it, or that follows it on its line."""
import pathlib
import re
import sys
from collections.abc import Iterator

COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
MARK = "@"  # Stands for a comment, and appears in no declaration.
TYPE_BODY = re.compile(r"(typedef )?(struct|union|enum) \w+ \{")
DECLARATION = re.compile(r"typedef |#define |\w[^(]*\(")
INCLUDE_GUARD = re.compile(r"#define \w+_(H|GLSL|HLSL)$")


def uncommented(text: str) -> Iterator[tuple[int, str]]:
    """Yields the line number and the code of each declaration that has no comment."""
    lines = COMMENT.sub(lambda comment: "\n" * comment[0].count("\n") + MARK, text).split("\n")
    in_type = is_continued = False
    for index, line in enumerate(lines):
        code = line.replace(MARK, "").rstrip()
        if not code:
            continue
        if code.startswith("}"):
            in_type = False
        if in_type:
            declares = not is_continued
            is_continued = not code.endswith((",", ";")) or code.count("(") > code.count(")")
        else:
            in_type, is_continued = bool(TYPE_BODY.match(code)), False
            declares = in_type or bool(DECLARATION.match(code) and not INCLUDE_GUARD.match(code))
        if declares and MARK not in line and lines[index - 1].strip() != MARK:
            yield index + 1, code.strip()


def check_the_checker() -> None:
    sample = """/* Commented. */
BERTH_API void berth_first(int a,
                           int b);
BERTH_API void berth_second(void);
#define BERTH_LIMIT 1
typedef struct berth_pair {
    int commented; /* Commented. */
    int bare;
} berth_pair;
/* Commented,
 * at length. */
enum berth_choice {
    /* Commented. */
    BERTH_COMMENTED,
    BERTH_BARE
};
"""
    assert [number for number, _ in uncommented(sample)] == [4, 5, 6, 8, 15]


def main() -> int:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    check_the_checker()
    headers = sorted(path for path in pathlib.Path(sys.argv[1]).rglob("*") if path.is_file())
    if not headers:
        sys.exit(f"{sys.argv[1]} has no headers")
    faults = [f"{path}:{number}: no comment of its own: {code}"
              for path in headers for number, code in uncommented(path.read_text(encoding="utf-8"))]
    for fault in faults:
        print(fault)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
