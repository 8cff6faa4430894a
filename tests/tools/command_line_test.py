"""Proves that `berth replay` places real traces validly, and that `berth` explains bad usage."""
import json
import os

import harness
from harness import HEADER

SIM = ("--device", "discrete")
SMALL = {"name": "small", "heaps": [{"size": 1 << 20, "flags": 1}], "types": [{"heap": 0, "flags": 7}],
         "limits": {"bufferImageGranularity": 1024, "nonCoherentAtomSize": 64, "maxMemoryAllocationCount": 0}}


class CommandLine(harness.Case):
    def test_help_and_bad_usage(self):
        for command in ((), ("replay",), ("devices",)):
            self.assertIn("usage: berth", self.berth(*command, "--help"))
        self.assertRegex(self.berth("--version"), r"^berth \d+\.\d+\.\d+\s*$")
        trace = harness.GAMES[0]
        self.refused(saying="usage")
        self.refused("dance", saying='unknown command "dance"')
        self.refused("replay", saying="one trace")
        self.refused("replay", trace, "--fast", saying="unknown option --fast")
        self.refused("replay", trace, "--device", "--json", saying="--device needs a value")
        self.refused("replay", trace, "--backend=metal", saying='"metal"')
        self.refused("replay", trace, "--backend", "vulkan", *SIM, saying="cannot go with")
        self.refused("replay", trace, "--device", "voodoo", saying="berth devices")
        self.refused("replay", self.folder / "none.csv", *SIM, saying="none.csv: No such file")

    def test_games_are_valid_and_intact_on_every_built_in_device(self):
        devices = [d for d in json.loads(self.berth("devices", "--json"))["devices"] if d["backend"] == "sim"]
        self.assertGreaterEqual(len(devices), 4)
        trace, log = harness.GAMES[0], self.folder / "log.csv"
        for device in devices:
            with self.subTest(device["name"]):
                result = self.replay(trace, "--device", device["name"], "--verify", "--placements", log)
                totals = harness.check_placements(log, harness.read_allocations(trace), device)
                self.assertEqual(totals, {key: result[key] for key in totals})
                self.assertEqual(result["unverified"], 385 if device["name"] == "d3d12-tier1" else 0)
                self.assertEqual(result["verified"] + result["unverified"], 1010)

    def test_defragmenting_keeps_every_byte_and_makes_room_for_what_comes_next(self):
        rows = [f"alloc,{name},400000,256,buffer,device" for name in range(100)]
        rows += [f"free,{name}" for name in range(100) if name % 4] + ["frame"] * 70
        trace = self.write(HEADER + "\n".join([*rows, "alloc,100,30000000,256,buffer,device", ""]))
        log = self.folder / "log.csv"
        layout = next(d for d in json.loads(self.berth("devices", "--json"))["devices"] if d["name"] == "discrete")
        plain = self.replay(trace, *SIM, "--verify")
        result = self.replay(trace, *SIM, "--verify", "--defrag", "--placements", log)
        totals = harness.check_placements(log, harness.read_allocations(trace), layout)
        self.assertEqual(totals, {key: result[key] for key in totals})
        self.assertEqual((result["verified"], plain["moved_bytes"]), (101, 0))
        self.assertLess(result["peak_reserved_bytes"], plain["peak_reserved_bytes"] * 0.8)

    def test_a_budget_caps_video_memory(self):
        result = self.replay(harness.GAMES[0], *SIM, "--budget", "48MiB")
        self.assertLessEqual(result["heaps"][0]["peak_reserved_bytes"], 48 << 20)
        self.assertEqual(result["failed"], 0)
        self.refused("replay", harness.GAMES[0], *SIM, "--budget", "much", saying="--budget")

    def test_what_does_not_fit_fails_cleanly(self):
        trace = self.write(HEADER + "alloc,7,600000,16,texture,device\nalloc,8,600000,16,buffer,upload\n"
                           "alloc,9,18446744073709551615,1,buffer,device\nframe\nfree,8\nfree,7\n")
        log = self.folder / "log.csv"
        layout = self.write(json.dumps(SMALL), "small.json")
        result = self.replay(trace, "--device", layout, "--placements", log, status=(1,))
        self.assertEqual((result["allocations"], result["failed"], result["peak_live_bytes"]), (3, 2, 600000))
        self.assertIn("trace.csv:3: id 8: no upload memory", self.errors)
        self.assertEqual(log.read_text().splitlines()[2:], ["place,7,0,0,600000,", "fail,8,,,,", "fail,9,,,,",
                                                            "frame,,,,,", "free,7,,,,", "release,,0,,,"])

    def test_described_textures_are_created_for_real(self):
        trace = self.write(HEADER[:-1] + ",format,extent,mips,layers,samples,name\n"
                           "alloc,1,1,1,texture,device,VK_FORMAT_BC7_SRGB_BLOCK,256x256,9,2,,rock\n"
                           "alloc,2,1,1,target,device,126,64 x 64,,,4\n"
                           "alloc,3,500,1,texture,device,1000156003,64x64\n")
        result = self.replay(trace, *SIM, "--verify")
        self.assertEqual((result["verified"], result["unverified"]), (2, 1))
        self.assertGreater(result["peak_aligned_bytes"], 2 * 256 * 256)

    def test_games_run_in_both_layouts_with_no_driver_allocation_in_play(self):
        trace, log = harness.GAMES[1], self.folder / "log.csv"
        devices = {d["name"]: d for d in json.loads(self.berth("devices", "--json"))["devices"]}
        for name in ("discrete", "mobile", "d3d12-tier1"):
            result = self.replay(trace, "--device", name, "--pools", "gpu-driven", "--verify")
            self.assertEqual({p["name"]: p["allocations"] for p in result["pools"] if p["allocations"]},
                             {"default": 62, "geometry": 3841, "textures": 219, "render graph": 2})
            self.replay(harness.GAMES[0], "--device", name, "--pools", "sectioned", "--placements", log)
            harness.check_placements(log, harness.read_allocations(harness.GAMES[0]), devices[name])
            self.assertNotIn("\nblock,", log.read_text().split("place,", 1)[1])

    def test_rows_name_their_pools(self):
        trace = self.write(HEADER[:-1] + ",pool\nalloc,1,50000000,1,buffer,upload,Upload\n"
                           "alloc,2,50000000,1,buffer,upload,upload\nalloc,3,8,1,buffer,device,\n")
        summary = self.berth("replay", trace, *SIM, "--pools", "sectioned", status=(1,))
        self.assertIn('trace.csv:3: id 2: pool "upload" is full', self.errors)
        self.assertRegex(summary, r"upload +ring +64.0 MiB +47.7 MiB +75% +2 +1")
        pools = self.replay(trace, *SIM)["pools"]
        self.assertEqual([(p["name"], p["peak_live_bytes"]) for p in pools], [("default", 8), ("Upload", 10**8)])
        self.refused("replay", trace, *SIM, "--pools", "gpu-driven", saying='trace.csv:2: the layout has no pool')
        self.refused("replay", trace, *SIM, "--pools", "big", saying="sectioned or gpu-driven")
        self.berth("replay", trace, "--device", self.write(json.dumps(SMALL), "s"), "--pools=sectioned", status=(1,))
        self.assertIn('pool "upload" does not fit: it needs 64.0 MiB', self.errors)

    def test_a_failed_run_keeps_the_old_log_and_never_the_input(self):
        log = self.write("precious", "log.csv")
        trace = self.write(HEADER + "alloc,1,1,1,buffer,device\nbroken\n")
        self.refused("replay", trace, *SIM, "--placements", log, saying="trace.csv:3")
        self.refused("replay", trace, *SIM, "--placements", trace, saying="an input too")
        self.refused("replay", trace, *SIM, "--placements", self.folder / "no" / "log", saying="cannot write")
        self.assertEqual(log.read_text(), "precious")
        self.assertEqual(sorted(os.listdir(self.folder)), ["log.csv", "trace.csv"])

    def test_names_stay_text_in_json(self):
        layout = self.write(json.dumps(SMALL).encode().replace(b"small", b'\\"</script>\\n\xff\xc3\xa9'), "odd.json")
        self.assertEqual(self.replay(self.write(HEADER), "--device", layout)["device"], '"</script>\n\ufffd\u00e9')
        self.assertIn("not UTF-8", self.errors)

    def test_a_layout_reads_the_same_however_it_is_saved(self):
        masked = dict(SMALL, types=[{"heap": 0, "flags": 7}] * 2, memoryTypeBits={"buffer": 2})
        text = json.dumps(masked, indent=1)
        trace, log = self.write(HEADER + "alloc,1,1,1,buffer,device\n"), self.folder / "log.csv"
        for content in (text, text.encode("utf-8-sig"), text.replace("\n", "\r\n").encode("utf-16"),
                        text.replace("1048576", '"0x100000"'), text.replace('"flags": 1\n', '"flags": -1235767295\n')):
            self.replay(trace, "--device", self.write(content, "layout.json"), "--placements", log)
            self.assertEqual(log.read_text().splitlines()[1], "block,,0,,65536,1")

    def test_a_broken_layout_names_the_cause(self):
        text = json.dumps(SMALL, indent=1)
        for content, words in ((text.replace('"heaps":', '"heaps"'), "layout.json:3: this is not valid JSON"),
                               ("[]", 'no list "heaps"'), (text + "\n" + text, "holds just one"),
                               (text.replace('"heap": 0', '"heap": 4'), "types[0].heap is 4"),
                               (text.replace("1048576", "-5"), "heaps[0].size must be"),
                               (text.replace('"size"', '"sise"'), 'heaps[0] has no "size"'),
                               (text.replace("1024", "1000"), "power of two"),
                               (json.dumps(dict(SMALL, types=SMALL["types"] * 33)), "33 entries"),
                               ("[" * 100000, "nests"), (" " * (2 << 20), "limit of 1024 KiB")):
            self.refused("replay", harness.GAMES[0], "--device", self.write(content, "layout.json"), saying=words)


harness.main()
