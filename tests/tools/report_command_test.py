"""Proves that `berth report`, and a replay's --dump and --report, show the memory at its peak."""
import json
import re

import harness
import reports
from reports import MIB


class Dumps(reports.Case):
    def test_a_dump_is_of_the_peak_and_its_blocks_add_up(self) -> None:
        for trace in harness.GAMES:
            for arguments in (["--device", "discrete", "--defrag"], ["--device", "d3d12-uma", "--pools", "gpu-driven"]):
                dump = self.dump(trace, *arguments)
                live = sum(each["Size"] for each in reports.allocations_of(dump))
                self.assertEqual(live, dump["Total"]["AllocationBytes"])
                self.assertTrue(0.98 * self.result["peak_live_bytes"] <= live <= self.result["peak_live_bytes"])
                for pool in reports.pools_of(dump):
                    for block in pool["Blocks"].values():
                        self.check_block(block)

    def check_block(self, block: reports.Json) -> None:
        """VMA's viewer draws by sizes alone, so there may be no hole."""
        end = 0
        for entry in block["Suballocations"]:
            self.assertEqual(entry["Offset"], end)
            end += entry["Size"]
        gaps = [entry["Size"] for entry in block["Suballocations"] if entry["Type"] == "FREE"]
        self.assertEqual((end, sum(gaps), len(gaps)),
                         (block["TotalBytes"], block["UnusedBytes"], block["UnusedRanges"]))

    def test_watching_changes_no_result(self) -> None:
        plain = self.replay(harness.GAMES[0], "--device", "discrete")
        self.dump(harness.GAMES[0], "--device", "discrete")
        self.assertEqual(self.result, plain)

    def test_names_stay_text_in_the_dump_and_in_both_pages(self) -> None:
        trace = self.write(reports.awkward_trace())
        dump = self.dump(trace, "--backend", "sim")
        self.assertCountEqual([each["Name"] for each in reports.allocations_of(dump)], reports.AWKWARD_TEXTS)
        for arguments in (("report", self.folder / "dump.json"), ("replay", trace, "--backend", "sim")):
            self.assertCountEqual(reports.data_of(self.page(*arguments))["names"], reports.AWKWARD_TEXTS)

    def test_history_keeps_a_brief_peak_of_a_long_run(self) -> None:
        idle = "frame,,,,,\n" * 2500
        trace = self.write(f"{harness.HEADER}{idle}alloc,0,{MIB},256,buffer,device\nfree,0,,,,\n{idle}")
        run = reports.data_of(self.page("replay", trace, "--backend", "sim", "--budget", "64MiB"))["run"]
        samples, step = run["history"]["samples"], run["history"]["step"]
        self.assertEqual((run["frame"], step, len(samples)), (2500, 8, 626))
        self.assertEqual({index: each["live"] for index, each in enumerate(samples) if each["live"]}, {2500 // 8: MIB})
        self.assertEqual({each["budget"] for each in samples}, {128 * MIB})

    def test_a_broken_trace_leaves_the_old_files_alone(self) -> None:
        old = self.write("old", "page.html")
        trace = self.write(harness.HEADER + "free,1,,,,\n")
        self.refused("replay", trace, "--backend", "sim", "--report", old, "--dump", self.folder / "d", saying="never")
        self.assertEqual((old.read_text(), len(list(self.folder.iterdir()))), ("old", 2))
        self.refused("replay", trace, "--backend", "sim", "--dump", trace, saying="would be overwritten")
        self.refused("replay", trace, "--backend", "sim", "--dump", old, "--report", old, saying="one file")


class Report(reports.Case):
    def test_a_dump_of_d3d12ma_is_read_in_any_encoding(self) -> None:
        text = json.dumps(reports.d3d12ma_dump(), indent=2, ensure_ascii=False).replace("\n", "\r\n")
        for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-8-sig"):
            data = reports.data_of(self.page("report", self.write(text.encode(encoding), "dump.json"), "--json"))
            self.assertEqual(data["resources"], [[1, 0, MIB, 1, 0, ""], [0, 0, 2 * MIB, 3, 0, "G-buffer 😀"]])
            self.assertEqual([heap["video"] for heap in data["dump"]["heaps"]], [False, True])
            self.assertEqual({block["heap"] for block in data["dump"]["blocks"]}, {1})
            self.assertEqual(json.loads(self.printed)["live_bytes"], 3 * MIB)

    def test_invalid_utf8_in_a_dump_is_replaced(self) -> None:
        text = json.dumps(reports.d3d12ma_dump()).encode().replace(b"G-buffer", b"\xc3(")
        self.assertIn("\ufffd( 😀", reports.data_of(self.page("report", self.write(text, "dump.json")))["names"])

    def test_the_page_refers_to_nothing_outside_itself(self) -> None:
        page = self.page("replay", harness.GAMES[0], "--backend", "sim").read_text(encoding="utf-8")
        self.assertEqual(re.findall(r'(?:src|href)="([^"]*)"|url\(|@import', page), ["data:,"])

    def test_what_is_not_a_dump_is_refused_with_the_cause(self) -> None:
        sound = json.dumps(reports.d3d12ma_dump())
        for content, cause in (
                ("", "the file is empty"),
                ("hello", "not a dump"),
                ("[1]", 'no "General"'),
                (b"\x89PNG\0\0\0", "not a text"),
                (harness.HEADER, "this is a trace"),
                ('{"heaps": [], "types": []}', "layout, not a dump"),
                ("\n\n" + sound[:-9], ":3: the JSON is broken"),
                (sound + "{}", "the JSON is broken"),
                (sound.replace("MemoryInfo", "Memory"), 'no "MemoryInfo"'),
                (sound.replace("Direct3D 12", "Metal"), '"API"'),
                (sound.replace(str(2 * MIB), "-1"), "whole number"),
                (sound.replace(str(2 * MIB), "1e300"), "whole number"),
                (sound.replace(str(2 * MIB), str(9 * MIB)), "ends past"),
                (sound.replace("TotalBytes", "T"), "is missing"),
                (sound.replace('"BUFFER"', "7"), "must be a string"),
                (sound.replace('"Blocks": {', '"Blocks": 1, "": {'), "an object"),
                ('{"Name": "表"}'.encode("cp932"), "save it as UTF-8"),
                ("[" * 100_000, "nested deeper than the limit of 32"),
                ("[" + "0," * 10_000_001, "limit of 10000000 values")):
            with self.subTest(cause):
                self.refused("report", self.write(content, "dump.json"), "-o", self.folder / "page.html", saying=cause)
                self.assertIn("dump.json", self.errors)
                self.assertFalse((self.folder / "page.html").exists())

    def test_a_dump_past_the_size_limit_is_refused(self) -> None:
        self.refused("report", self.write(b" " * (128 * MIB + 1)), "-o", self.folder / "page.html", saying="the limit")

    def test_bad_usage_is_refused(self) -> None:
        dump = self.write(json.dumps(reports.d3d12ma_dump()), "dump.json")
        self.refused("report", dump, saying="-o FILE")
        self.refused("report", dump, "-o", dump, saying="would be overwritten")
        self.refused("report", dump, "-o", self.folder / "no" / "page.html", saying="cannot write")

    def test_a_run_in_a_dump_becomes_the_history_and_a_malformed_one_is_refused(self) -> None:
        dump = self.dump(self.write(harness.HEADER), "--backend", "sim")
        run = {"Title": "flight", "Frame": 1, "PeakReservedBytes": 8, "UploadedBytes": 1, "MovedBytes": 2,
               "EvictedBytes": 3, "Frames": [[1, 4, 4, 9], [5, 8, 6, 7]]}
        dump["General"]["Run"] = run
        data = reports.data_of(self.page("report", self.write(json.dumps(dump), "run.json")))
        self.assertEqual((data["title"], data["run"]["frame"], data["run"]["evicted_bytes"]), ("flight", 1, 3))
        self.assertEqual(data["run"]["history"]["samples"][1], {"live": 5, "reserved": 8, "video": 6, "budget": 7})
        for key, value in (("Frames", []), ("Frames", [[1, 2, 3, 4], [1, 2, 3]]), ("Frame", 2), ("MovedBytes", -1)):
            dump["General"]["Run"] = {**run, key: value}
            self.refused("report", self.write(json.dumps(dump), "run.json"), "-o", self.folder / "page.html",
                         saying=f"General.Run.{key} must")

    def test_a_hundred_thousand_long_names_take_under_ten_megabytes(self) -> None:
        page = self.page("replay", self.write(reports.large_trace()), "--backend", "sim")
        self.assertEqual(len(set(reports.data_of(page)["names"])), 100_000)
        self.assertLess(page.stat().st_size, 10_000_000)


harness.main()
