"""The generator keeps apart each kind of name that two files can share."""
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
STRICT = ["-std=c11", "-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror"]
PUBLIC = """
typedef struct berth_table { int (*value)(void); } berth_table;
int berth_one(void);
int berth_two(void);
"""
MAIN = "#include <berth/berth.h>\nint main(void) { return berth_one() * 10 + berth_two(); }\n"


class Collisions(unittest.TestCase):
    def check(self, source: str, header: str = "", second_source: str = "") -> None:
        """The texts become two layers, with @ as the layer's number, which `return` in each has to give."""
        with tempfile.TemporaryDirectory() as folder:
            root = Path(folder)
            files = {"include/berth/berth.h": PUBLIC, "src/main.c": MAIN}
            for number, name, text in (("1", "one", source), ("2", "two", second_source or source)):
                start = f'#include <stddef.h>\n#include <berth/berth.h>\n#include "{name}/own.h"\n'
                files[f"src/{name}/own.h"] = header.replace("@", number) + "\n"
                files[f"src/{name}/own.c"] = start + text.replace("@", number).replace(
                    "ENTRY", f"\nint berth_{name}(void)") + "\n"
            for path, text in files.items():
                (root / path).parent.mkdir(parents=True, exist_ok=True)
                (root / path).write_text(text)
            for name in ("include/berth/base.h", "LICENSE"):
                shutil.copy(ROOT / name, root / name)
            subprocess.run([sys.executable, "-B", ROOT / "tools/amalgamate", "--root", root, root], check=True)
            subprocess.run(["gcc", *STRICT, "berth.c", "-o", "program"], cwd=root, check=True)
            self.assertEqual(subprocess.run(root / "program").returncode, 12)

    def test_functions_and_variables(self) -> None:
        self.check("static const int list[] = {@}, zero = 0; static int get(void) { return list[zero]; }"
                   "ENTRY { return get(); }")

    def test_variables_without_a_value_are_not_merged(self) -> None:
        self.check("static int calls; ENTRY { return @ + calls++; }")

    def test_types_tags_and_enumerators(self) -> None:
        self.check("typedef struct item { char bytes[@]; } item; enum kind { FIRST = @, SECOND };"
                   "typedef size_t (*getter)(char (*)[@]);"
                   "ENTRY { getter none = 0; return none ? 0 : (int)(sizeof(item) + FIRST + 1 - SECOND); }")

    def test_macros(self) -> None:
        self.check("#define NUMBER @\nENTRY { return NUMBER + MORE; }", header="#define MORE (@ - @)")

    def test_headers_of_different_layers(self) -> None:
        self.check("ENTRY { return get(); }",
                   header="#define INLINE static inline\nINLINE int get(void) { return @; }")

    def test_members_keep_their_names(self) -> None:
        self.check("static int value(void) { return @; } struct own { int value; };"
                   "ENTRY { berth_table table = {.value = value}; struct own own = {.value = 0};"
                   "return table.value() + own.value + (int)offsetof(struct own, value); }")

    def test_locals_shadow_nothing_new(self) -> None:
        self.check("typedef int count; ENTRY { return (count)@; }",
                   second_source="ENTRY { int count = @; return count; }")


unittest.main()
