"""Checks what `berth pack` writes, on its own terms."""
import bisect
import csv
import json

import harness


def check_offsets(rows, inclusive):
    """Raises on an overlap or a misalignment, and returns the height and the peak of live bytes."""
    events, height = [], 0
    for row in rows:
        lower, upper, size, offset = (int(row[name]) for name in ("lower", "upper", "size", "offset"))
        assert offset % (int(row.get("alignment") or 1) or 1) == 0, row
        height = max(height, offset + size)
        if size and lower < upper + inclusive:
            events += [(lower, True, offset, offset + size), (upper + inclusive, False, offset, offset + size)]
    live, total, peak = [], 0, 0
    for _, starts, offset, end in sorted(events):
        at = bisect.bisect_left(live, (offset, end))
        if starts:
            assert (at == 0 or live[at - 1][1] <= offset) and (at == len(live) or end <= live[at][0]), (offset, end)
            live.insert(at, (offset, end))
        else:
            del live[at]
        total += end - offset if starts else offset - end
        peak = max(peak, total)
    return height, peak


class Case(harness.Case):
    def pack(self, path, *arguments, **expected):
        """Returns the JSON, and leaves the output in `text` and `rows`."""
        output = self.folder / "packed.csv"
        result = json.loads(self.berth("pack", path, "--json", "-o", output, *arguments, **expected))
        self.text = output.read_text(encoding="utf-8")
        self.rows = list(csv.DictReader(self.text.splitlines(keepends=True)))
        self.assertEqual((result["buffers"], result["height"], result["lower_bound"]),
                         (len(self.rows), *check_offsets(self.rows, "--inclusive" in arguments)))
        return result
