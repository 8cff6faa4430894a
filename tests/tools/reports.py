"""Traces and dumps for the tests of reports, and the data inside a page."""
import csv
import io
import json
import pathlib
import re
from typing import Any, Iterable, Iterator

import harness

Json = dict[str, Any]

MIB = 1 << 20
DUMPS = harness.SHARED / "data" / "dumps"
AWKWARD_NAMES = [b"</script><script>window.broken=1</script>", b"<!--<script>", b"<img src=x onerror=window.broken=1>",
                 b"\"quoted\", 'too' \\", b"=1+1", b"@data@ __proto__", "苔 😀 é".encode(), "苔 😀 è".encode(),
                 b"bad \xff byte"]
AWKWARD_TEXTS = [name.decode(errors="replace") for name in AWKWARD_NAMES]


def awkward_trace() -> bytes:
    text = io.StringIO()
    rows = csv.writer(text)
    rows.writerow("op id size alignment kind memory name pool".split())
    for number, name in enumerate(AWKWARD_NAMES):
        rows.writerow(["alloc", number, 4096, 256, "buffer", "device", *[name.decode("latin-1")] * 2])
    return text.getvalue().encode("latin-1")


def named_trace(rows: Iterable[tuple[str, int, str]]) -> str:
    """Each row is a name, a size and a kind."""
    return "op,id,size,alignment,kind,memory,name\n" + "".join(
        f"alloc,{number},{size},256,{kind},device,{name}\n" for number, (name, size, kind) in enumerate(rows))


def large_trace() -> str:
    kinds = ("buffer", "texture")
    return named_trace((f"content/environment/region_{number * 7 % 300}/props/weathered/granite_boulder_{number}.asset",
                        256 + number * 7919 % 60000, kinds[number % 2]) for number in range(100_000))


def d3d12ma_dump() -> Json:
    """In the shape that D3D12MA writes, with heaps that have no flags and pools that are named for their heap type."""
    stats = {"BlockCount": 2, "BlockBytes": 9 * MIB, "AllocationCount": 2, "AllocationBytes": 3 * MIB}
    none = dict.fromkeys(stats, 0)
    block = {"TotalBytes": 8 * MIB, "UnusedBytes": 6 * MIB, "Allocations": 1, "UnusedRanges": 1, "Suballocations": [
        {"Offset": 0, "Type": "TEXTURE2D", "Size": 2 * MIB, "Usage": 1, "Name": "G-buffer 😀", "Layout": 0},
        {"Offset": 2 * MIB, "Type": "FREE", "Size": 6 * MIB}]}
    budget = {"BudgetBytes": 8 * MIB, "UsageBytes": 9 * MIB}
    return {"General": {"API": "Direct3D 12", "GPU": "Example"}, "Total": stats,
            "MemoryInfo": {"L0": {"Budget": {}, "Stats": none, "MemoryPools": {"UPLOAD": {"Stats": none}}},
                           "L1": {"Budget": budget, "Stats": stats, "MemoryPools": {"DEFAULT": {"Stats": stats}}}},
            "DefaultPools": {"DEFAULT - Textures RT/DS": {
                "Blocks": {"0": block}, "DedicatedAllocations": [{"Type": "BUFFER", "Size": MIB, "Usage": 0}]}}}


def pools_of(dump: Json) -> Iterator[Json]:
    yield from dump["DefaultPools"].values()
    for pools in dump["CustomPools"].values():
        yield from pools


def allocations_of(dump: Json) -> Iterator[Json]:
    for pool in pools_of(dump):
        yield from pool["DedicatedAllocations"]
        for block in pool["Blocks"].values():
            yield from (entry for entry in block["Suballocations"] if entry["Type"] != "FREE")


def data_of(page: pathlib.Path) -> Json:
    """With the resources' whole names added."""
    found = re.search(r'<script id="data" type="application/json">([^<]*)</script>', page.read_text(encoding="utf-8"))
    assert found
    data: Json = json.loads(found[1])
    data["names"], name = [], ""
    for *_, shared, rest in data["resources"]:
        name = name[:shared] + rest
        data["names"].append(name)
    return data


class Case(harness.Case):
    def dump(self, trace: pathlib.Path, *arguments: str) -> Json:
        path = self.folder / "dump.json"
        self.result = self.replay(trace, "--dump", path, *arguments)
        dump: Json = json.loads(path.read_bytes().decode())
        return dump

    def page(self, *arguments: str | pathlib.Path, status: tuple[int, ...] = (0,)) -> pathlib.Path:
        path: pathlib.Path = self.folder / "page.html"
        self.printed = self.berth(*arguments, "-o" if arguments[0] == "report" else "--report", path, status=status)
        return path
