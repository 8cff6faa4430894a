"""Proves that traces replay validly and with little waste on the layouts of real GPUs."""
import json
import subprocess
import sys

import harness

DEVICES = harness.SHARED / "data" / "devices"
TYPICAL = [DEVICES / f"{name}.json" for name in ("nvidia-rtx-3060-bar256", "steam-deck", "mali-g76")]


class RealLayouts(harness.Case):
    def checked_replay(self, trace, allocations, layout_file):
        log = self.folder / "placements.csv"
        result = self.replay(trace, "--device", layout_file, "--placements", log, status=(0, 1))
        totals = harness.check_placements(log, allocations, json.loads(layout_file.read_text()))
        self.assertEqual(totals, {key: result[key] for key in totals})
        self.assertEqual((self.status, result["validation_messages"]), (int(result["failed"] > 0), 0))
        return result

    def test_both_games_replay_validly_on_every_layout(self):
        lines = (DEVICES / "all.jsonl").read_text().splitlines()
        self.assertEqual(len(lines), 207)
        for trace in harness.GAMES:
            allocations = harness.read_allocations(trace)
            for line in lines:
                layout = json.loads(line)
                with self.subTest(trace=trace.name, device=layout["source"]):
                    result = self.checked_replay(trace, allocations, self.write(line, "layout.json"))
                    mappable = {kind["heap"] for kind in layout["types"] if kind["flags"] & harness.HOST_VISIBLE}
                    if any(layout["heaps"][heap]["size"] >= 256 << 20 for heap in mappable):
                        self.assertEqual(result["failed"], 0)

    def expect_tight(self, trace, max_blocks):
        allocations = harness.read_allocations(trace)
        for device in TYPICAL:
            with self.subTest(trace=trace.name, device=device.name):
                result = self.checked_replay(trace, allocations, device)
                self.assertEqual(result["failed"], 0)
                self.assertLessEqual(result["peak_reserved_bytes"] / result["peak_live_bytes"], 1.20)
                self.assertLessEqual(result["driver_allocations"], max_blocks)

    def test_games_reserve_little_more_than_they_use(self):
        for trace in harness.GAMES:
            self.expect_tight(trace, 64)

    def test_a_streamed_world_reserves_little_more_than_it_uses(self):
        for seed, mib in ((1, 600), (2, 600), (3, 600), (4, 2048), (5, 2048)):
            command = [sys.executable, harness.SHARED / "tools" / "streaming-trace", str(seed), "3000", str(mib)]
            self.expect_tight(self.write(subprocess.check_output(command), f"world-{seed}-{mib}.csv"), 256)


harness.need_shared()
harness.main()
