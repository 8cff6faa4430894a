"""Runs the berth program, whose command line is the test's arguments, and checks placement logs on its own terms."""
import bisect
import csv
import json
import os
import pathlib
import subprocess
import sys
import tempfile
import unittest

PROGRAM = sys.argv[1:]
ROOT = pathlib.Path(__file__).resolve().parents[2]
GAMES = sorted((ROOT / "traces").glob("*.csv"))
SHARED = pathlib.Path(os.environ.get("BERTH_SHARED", ROOT.parent / "shared"))
HEADER = "op,id,size,alignment,kind,memory\n"
HOST_VISIBLE, HOST_COHERENT, NEVER_FOR_TRACES = 0x2, 0x4, 0x70


def need_shared():
    if SHARED.is_dir():
        return
    print(f"skipped: there is no {SHARED}")
    sys.exit(1 if os.environ.get("CI") == "true" else 77)


def main():
    unittest.main(argv=sys.argv[:1])


class Case(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = pathlib.Path(folder.name)

    def write(self, content, name="trace.csv"):
        path = self.folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def berth(self, *arguments, status=(0,), stdin=b""):
        done = subprocess.run([*PROGRAM, *map(os.fspath, arguments)], capture_output=True, input=stdin, timeout=500)
        self.errors = done.stderr.decode(errors="replace")
        self.assertIn(done.returncode, status, self.errors)
        self.status = done.returncode
        return done.stdout.decode()

    def replay(self, trace, *arguments, **expected):
        return json.loads(self.berth("replay", trace, "--json", *arguments, **expected))

    def refused(self, *arguments, saying):
        self.assertEqual(self.berth(*arguments, status=(2,)), "")
        self.assertIn(saying, self.errors)


def read_allocations(trace):
    with open(trace) as file:
        return {row["id"]: row for row in csv.DictReader(file) if row["op"] == "alloc"}


def check_neighbours(low, high, flags, limits):
    """Each is (offset, size, is a buffer)."""
    page = 1
    if flags & (HOST_VISIBLE | HOST_COHERENT) == HOST_VISIBLE:
        page = limits["nonCoherentAtomSize"] or 1
    if low[2] != high[2]:
        page = max(page, limits["bufferImageGranularity"])
    assert (low[0] + low[1] - 1) // page < high[0] // page, (low, high, page)


def take_out(live, name):
    placed, place = live.pop(name)
    del placed[bisect.bisect_left(placed, place)]
    return place[1]


def check_placements(log, allocations, layout):
    """Raises on any broken rule, and returns the figures that the log adds up to."""
    limits, blocks, live, numbers = layout["limits"], {}, {}, set()
    heaps, live_bytes = [0] * len(layout["heaps"]), 0
    totals = dict(allocations=0, failed=0, peak_live_bytes=0, peak_reserved_bytes=0, driver_allocations=0,
                  moved_bytes=0)
    with open(log) as file:
        rows = list(csv.reader(file))
    assert rows[0] == "event id block offset size type".split()
    for event, name, block, offset, size, index in rows[1:]:
        if event == "block":
            assert block not in numbers
            numbers.add(block)
            kind = layout["types"][int(index)]
            blocks[block] = (int(size), kind, [])
            heaps[kind["heap"]] += int(size)
            assert heaps[kind["heap"]] <= layout["heaps"][kind["heap"]]["size"]
            assert len(blocks) <= (limits["maxMemoryAllocationCount"] or 4096) and not kind["flags"] & NEVER_FOR_TRACES
            totals["driver_allocations"] += 1
            totals["peak_reserved_bytes"] = max(totals["peak_reserved_bytes"], sum(heaps))
        elif event == "release":
            block_size, kind, placed = blocks.pop(block)
            assert not placed
            heaps[kind["heap"]] -= block_size
        elif event in ("place", "move"):
            if event == "move":
                live_bytes -= take_out(live, name)
                totals["moved_bytes"] += int(size)
            asked, (block_size, kind, placed) = allocations[name], blocks[block]
            place = (int(offset), int(size), asked["kind"] == "buffer")
            assert size == asked["size"] and place[0] % int(asked["alignment"]) == 0 and sum(place[:2]) <= block_size
            assert asked["memory"] == "device" or kind["flags"] & HOST_VISIBLE
            at = bisect.bisect(placed, place)
            placed.insert(at, place)
            for low in range(max(at - 1, 0), min(at + 1, len(placed) - 1)):
                check_neighbours(placed[low], placed[low + 1], kind["flags"], limits)
            live[name] = (placed, place)
            live_bytes += place[1]
            totals["peak_live_bytes"] = max(totals["peak_live_bytes"], live_bytes)
        elif event == "free":
            live_bytes -= take_out(live, name)
        else:
            assert event in ("fail", "frame")
        totals["allocations"] += event in ("place", "fail")
        totals["failed"] += event == "fail"
    assert not blocks and not live and totals["allocations"] == len(allocations)
    return totals
