"""Proves that `berth pack` writes valid offsets, keeps the file's columns, and explains its result."""
import harness
import packing

HEADER = "id,lower,upper,size\n"
# Largest first takes 8,000 bytes, and the least is the bound of 6,000.
CLEAN = HEADER + "a,0,1,4000\nb,0,2,2000\nc,1,3,2000\nd,2,3,4000\n"
SEARCH = ("--time-limit", "400")


def each_row(change):
    return "".join(",".join(change(line.split(","))) + "\n" for line in CLEAN.splitlines())


SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": ("Title\n" + CLEAN).replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "quotes and spaces": each_row(lambda row: (f' "{cell}" ' for cell in row)),
    "upper case": CLEAN.replace(HEADER, HEADER.upper()),
    "comments": CLEAN.replace("c,1", "# a note\n# one, with, many, commas\n,,,\nc,1"),
    "joined files": CLEAN.replace("c,1", HEADER + "c,1"),
    "European": CLEAN.replace(",", ";").replace("4000", "4.000,00"),
}

BROKEN = {
    "": "lives.csv:1: the file is empty",
    "id,lower,size\n": 'lives.csv:1: the header has no column "upper"',
    HEADER + "a,0,1,1\nb,5,4,1\n": "lives.csv:3: the lifetime ends at 4, before it starts at 5",
    HEADER + "b,0,1,1\na,0,1,1\n\nb,0,1,1\na,0,1,1\n": 'lives.csv:5: the id "b" is a duplicate of line 2',
    HEADER + f"a,0,1,{1 << 63}\nb,1,2,{1 << 63}\n": "lives.csv:3: the sum of the sizes overflows",
    HEADER[:-1] + f",alignment\na,0,1,9,{(1 << 64) - 1}\n": "lives.csv:2: the sum of the sizes and their padding",
    CLEAN + "Total,3,9,12000\n": "lives.csv:6: this looks like a row of totals",
    HEADER + ",0,1,1\n": "lives.csv:2: the id is missing",
    HEADER + "a,0,1\n": "lives.csv:2: the size is missing",
    HEADER + "a,-1,1,1\n": 'lives.csv:2: the lower "-1" is negative',
    HEADER + "a,0,1,4 KB\n": "not a whole number",
}


class PackCommand(packing.Case):
    def lives(self, content=CLEAN):
        return self.write(content, "lives.csv")

    def test_a_search_is_lower_than_the_fast_mode_and_says_that_it_is_optimal(self):
        fast, searched = self.pack(self.lives()), self.pack(self.lives(), *SEARCH)
        self.assertEqual((fast["height"], fast["least"], fast["timed_out"]), (8000, False, False))
        self.assertEqual((searched["height"], searched["least"], searched["timed_out"]), (6000, True, False))
        self.assertIn("33.33% above the bound", self.berth("pack", "-", stdin=CLEAN.encode()))

    def test_a_packing_above_the_capacity_is_written_and_says_why(self):
        self.assertFalse(self.pack(self.lives(), "--capacity", "5.5KiB", *SEARCH, status=(1,))["fits"])
        self.assertIn("5632 bytes is below the lower bound: 6000 bytes", self.errors)
        self.pack(self.lives(), "--capacity", "6000", status=(1,))
        self.assertIn("takes 8000 bytes, above the capacity of 6000", self.errors)
        self.assertTrue(self.pack(self.lives(), "--capacity", "6000", *SEARCH)["fits"])

    def test_a_search_that_runs_out_of_time_says_so(self):
        instant = ("--time-limit", "0.000000001")
        self.assertTrue(self.pack(self.lives(), "--capacity", "6000", *instant, status=(1,))["timed_out"])
        self.assertIn("ran out of time", self.errors)
        self.assertIn("ran out of time", self.berth("pack", self.lives(), *instant))

    def test_upper_can_be_inclusive(self):
        path = self.lives(HEADER + "a,0,1,5\nb,1,1,3\n")
        self.assertEqual(self.pack(path)["height"], 5)
        self.assertIn("pass --inclusive", self.errors)
        self.assertEqual(self.pack(path, "--inclusive")["height"], 8)
        self.assertEqual([row["upper"] for row in self.rows], ["1", "1"])
        self.refused("pack", self.lives(HEADER + f"a,0,{(1 << 64) - 1},1\n"), "--inclusive", saying="lives.csv:2:")

    def test_a_file_may_have_no_rows_and_a_row_no_size(self):
        self.assertEqual(self.pack(self.lives(HEADER), *SEARCH)["height"], 0)
        self.assertEqual(self.text, HEADER[:-1] + ",offset\n")
        self.assertEqual(self.pack(self.lives(HEADER + "a,0,1,0\n"), *SEARCH)["height"], 0)

    def test_the_output_keeps_every_column_and_replaces_the_offsets(self):
        self.pack(self.lives('size,Offset,id,upper,lower,alignment,note\n5,old,007,2,0,,"a, ""b""\nc"\n3,,7,2,0,12\n'))
        self.assertEqual(self.text, 'size,offset,id,upper,lower,alignment,note\n'
                                    '5,0,007,2,0,,"a, ""b""\nc"\n3,12,7,2,0,12,\n')

    def test_ids_are_text_and_never_formulas(self):
        ids = {"#1": "#1", "1.0": "1.0", "1": "1", "-1": "-1", "caf\u00e9": "caf\u00e9", "=1+1": "'=1+1", "@a": "'@a"}
        self.pack(self.lives(HEADER + "".join(f"{name},0,1,1\n" for name in ids)))
        self.assertEqual([row["id"] for row in self.rows], list(ids.values()))
        first = self.text
        self.pack(self.lives(first))
        self.assertEqual(self.text, first)

    def test_a_file_packs_the_same_however_it_is_saved(self):
        self.pack(self.lives())
        expected = self.text
        for name, content in SAVED_AS.items():
            with self.subTest(name):
                self.pack(self.lives(content))
                self.assertEqual(self.text, expected)

    def test_a_broken_file_names_line_and_cause_and_keeps_the_old_output(self):
        output = self.write("old", "packed.csv")
        for content, words in BROKEN.items():
            with self.subTest(words):
                self.refused("pack", self.lives(content), "-o", output, saying=words)
        self.assertEqual(output.read_text(), "old")

    def test_a_misspelt_column_is_pointed_out(self):
        for name in ("alignement", "Aligment", "alignmemt", "alingment", "align to", "note"):
            self.berth("pack", self.write(f"{HEADER[:-1]},{name}\na,0,1,4,4\n"))
            self.assertEqual('column 5 is ignored; should its name be "alignment"' in self.errors, name[-1] == "t")

    def test_a_dash_is_no_file_to_write(self):
        self.refused("pack", self.write(CLEAN), "-o", "-", saying="name a file")

    def test_rows_past_the_limit_are_refused(self):
        self.refused("pack", self.lives(HEADER + "a,0,1,1\n" * 1000001),
                     saying="lives.csv:1000002: the file has more than the limit of 1000000 rows")

    def test_help_and_bad_usage(self):
        path = self.lives()
        self.assertIn("usage: berth pack", self.berth("pack", "--help"))
        self.refused("pack", saying="one file")
        self.refused("pack", self.folder / "absent.csv", saying="absent.csv")
        self.refused("pack", path, "-o", path, saying="lives.csv")
        for size in ("0", "-1", "1MB", "KiB", ".", str(1 << 64), f"{1 << 34}GiB"):
            self.refused("pack", path, "--capacity", size, saying="--capacity takes a size")
        for seconds in ("", "-1", "nan", "1,5"):
            self.refused("pack", path, "--time-limit", seconds, saying="--time-limit takes")


harness.main()
