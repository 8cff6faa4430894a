"""Proves that a trace reads the same however it was saved, and that errors name the line and cause."""
import harness
from harness import HEADER

SIM = ("--device", "discrete")
CLEAN = HEADER + ("alloc,0,921600,16,target,device\nalloc,1,1000,64,buffer,device-upload\nframe,,,,,\n"
                  "free,0,,,,\nalloc,0,12345678,4096,texture,device\n")


def each_row(change):
    return "".join(",".join(change(line.split(","))) + "\n" for line in CLEAN.splitlines())


SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    **{name: ("\ufeff" + CLEAN).encode(name) for name in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")},
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Excel's Unicode text": ("Title \U0001F3AE\n" + CLEAN).replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "DOS end mark": CLEAN + "\x1a",
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "quotes": each_row(lambda row: (f'"{cell}"' for cell in row)),
    "spaces": each_row(lambda row: (f" {cell}\u00a0" for cell in row)),
    "upper case": CLEAN.upper().replace("DEVICE-UPLOAD", "Device_Upload"),
    "blank rows": "\n,,,,,\n" + CLEAN.replace("\n", "\n\n,,,,,\n \n"),
    "title": b'Caf\xe9 "trace; size, in bytes\n\n' + CLEAN.encode(),
    "comments": CLEAN.replace("frame", "# a note\nframe"),
    "joined files": CLEAN.replace("frame", "\ufeff" + HEADER + "frame"),
    "reordered": each_row(reversed),
    "more columns": each_row(lambda row: ["#1", *row, '"a ""note"", on\ntwo lines"' if row[0] != "op" else "name", ""]),
    "short rows": CLEAN.replace(",,,,,\n", "\n").replace(",,,,\n", "\n"),
    "decimals": CLEAN.replace("921600", "921600.0").replace("free,0", "free,0.00"),
    "exponents": CLEAN.replace("921600", "9.21600E+05").replace("12345678", "1.234567800e7"),
    "thousands": CLEAN.replace("12345678", '"12,345,678"').replace(",1000,", ',"1,000",'),
    "European": CLEAN.replace(",", ";").replace("12345678", "12.345.678,00").replace("921600", "921\u202f600"),
}

BROKEN = {
    "": "trace.csv:1: the file is empty",
    "alloc,0,1,1,buffer,device\n": "trace.csv:1: there is no header",
    "title\nop,id,size,kind,memory\n": 'trace.csv:2: the header has no column "alignment"',
    HEADER[:-1] + ",Size\n": 'two columns named "size"',
    HEADER + "\nresize,0\n": 'trace.csv:3: the op is "resize", but must be alloc, free or frame',
    HEADER + "alloc,0,0,1,buffer,device\n": "trace.csv:2: the size is 0",
    HEADER + "alloc,0,1,0,buffer,device\n": "the alignment is 0",
    HEADER + "alloc,0,-1,1,buffer,device\n": '"-1" is negative',
    HEADER + "alloc,0,1.5,1,buffer,device\n": "not a whole number",
    HEADER + "alloc,0,12 KB,1,buffer,device\n": "not a whole number",
    HEADER + "alloc,0,1.000,1,buffer,device\n": "decimal mark or a thousands mark",
    HEADER + "alloc,0,9.22E+05,1,buffer,device\n": "scientific notation",
    HEADER + "alloc,0,18446744073709551616,1,buffer,device\n": "does not fit in 64 bits",
    HEADER + "alloc,0,921,600,16,buffer,device\n": "has 7 fields, but the header has 6",
    HEADER + "alloc,0,1,1,mesh,device\n": 'the kind is "mesh"',
    HEADER + "alloc,0,1,1,buffer\n": "the memory is missing",
    HEADER + "free\n": "the id is missing",
    HEADER + "free,3\n": "trace.csv:2: id 3 is freed, but was never allocated",
    HEADER + "alloc,3,1,1,buffer,device\r\n" * 2: "trace.csv:3: id 3 is still live from line 2",
    HEADER + 'frame\n"alloc,0\nframe\n': "trace.csv:3: a quote opens here",
    HEADER + "x" * 70000: "trace.csv:2: the row is longer than the limit",
    HEADER + "frame\0\n": "trace.csv:2: this is not a text file",
    HEADER[:-1] + ",format,extent\nalloc,0,1,1,texture,device,JPEG,4x4\n": 'the format is "JPEG"',
    HEADER[:-1] + ",format,extent\nalloc,0,1,1,texture,device,R8_UNORM,4x\n": 'the extent is "4x"',
    HEADER.encode("utf-16")[:-1]: "middle of a character",
    b"PK\3\4": "save it as CSV",
}


class TraceReading(harness.Case):
    def placements(self, content):
        log = self.folder / "log.csv"
        self.berth("replay", self.write(content), *SIM, "--placements", log)
        return log.read_text()

    def test_a_trace_replays_the_same_however_it_is_saved(self):
        expected = self.placements(CLEAN)
        self.assertEqual(expected.count("place,"), 3)
        for name, content in SAVED_AS.items():
            with self.subTest(name):
                self.assertEqual(self.placements(content), expected)

    def test_a_trace_can_be_piped(self):
        self.assertEqual(self.replay("-", *SIM, stdin=CLEAN.encode())["peak_live_bytes"], 12346678)

    def test_a_broken_trace_names_file_line_and_cause(self):
        for content, words in BROKEN.items():
            with self.subTest(words):
                self.refused("replay", self.write(content), *SIM, saying=words)


harness.main()
