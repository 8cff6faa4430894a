"""Proves that `berth compare` gives each device the right verdict and the figures of a replay."""
import json
import pathlib

import harness
import reports
from reports import MIB

DESCRIBED = "op,id,size,alignment,kind,memory,pool,format,extent,mips,layers\n"


class Compare(reports.Case):
    def layout(self, name: str, video: int, host: int = 0) -> pathlib.Path:
        heaps = [{"size": video * MIB, "flags": 1}, {"size": host * MIB, "flags": 0}][:2 if host else 1]
        types = [{"heap": 0, "flags": 1}, {"heap": len(heaps) - 1, "flags": 6}]
        text = json.dumps({"name": name, "heaps": heaps, "types": types})
        path: pathlib.Path = self.write(text, f"{video}-{host}.json")
        return path

    def compare(self, *arguments: str | pathlib.Path, status: int = 0) -> reports.Json:
        result: reports.Json = json.loads(self.berth("compare", *arguments, "--json", status=(status,)))
        return result

    def test_each_device_gets_its_verdict(self) -> None:
        trace = self.write(reports.named_trace([("", 100 * MIB, "texture")] * 3 + [("", 100 * MIB, "buffer")]))
        devices = [self.layout("ample", 1000), self.layout("tight", 420), self.layout("split", 250, 1000),
                   self.layout("small\x1b[2J", 250)]
        found = self.compare(trace, *devices, status=1)["devices"]
        self.assertEqual([(each["verdict"], each["peak_spilled_bytes"] // MIB, each["failed"]) for each in found],
                         [("fits", 0, 0), ("over budget", 0, 0), ("spills", 200, 0), ("does not fit", 0, 2)])
        self.assertEqual([each["bytes"] // MIB for each in found[0]["kinds"]], [100, 300, 0])
        table = self.berth("compare", trace, *devices, status=(1,))
        self.assertRegex(table, r"split +spills +200.0 MiB +200.0 MiB +200.0 MiB +200.0 MiB +0")
        self.assertIn("texture 300.0 MiB (75%)", table)
        self.assertIn("sizes are those of the driver that was recorded", table)
        self.assertNotIn("\x1b", table)

    def test_figures_are_those_of_a_replay(self) -> None:
        names = ["discrete", "d3d12-tier1"]
        for name, found in zip(names, self.compare(harness.GAMES[0], *names)["devices"], strict=True):
            alone = self.replay(harness.GAMES[0], "--device", name)
            self.assertEqual(found["peak_reserved_bytes"], alone["peak_reserved_bytes"])
            self.assertEqual(sum(each["bytes"] for each in found["kinds"]), alone["peak_aligned_bytes"])

    def test_textures_are_sized_in_other_formats_and_pools_get_their_share(self) -> None:
        trace = self.write(DESCRIBED + "alloc,0,9,16,texture,device,world,R8G8B8A8_UNORM,1024x1024,2,3\n"
                           "alloc,1,9,16,target,device,,R8G8B8A8_UNORM,512x512,,\n"
                           "alloc,2,4096,16,buffer,device,mesh,,,,\n")
        texels = 3 * (1024 ** 2 + 512 ** 2)
        found = self.compare(trace, "discrete")
        self.assertEqual([(each["name"], each["bytes"]) for each in found["textures"]],
                         [("as recorded", 4 * texels), ("BC7_UNORM", texels), ("ASTC_8X8_UNORM", texels // 4)])
        self.assertIn({"name": "mesh", "bytes": 4096}, found["devices"][0]["pools"])
        self.assertEqual(self.compare(trace, "discrete", "--format", "astc_4x4")["textures"][1:],
                         [{"name": "ASTC_4X4_UNORM", "bytes": texels}])
        self.assertEqual(self.compare(harness.GAMES[0], "discrete")["textures"], [])

    def test_pools_that_do_not_fit_one_device_leave_the_report_to_the_next(self) -> None:
        small = self.layout("small", 250)
        page = self.page("compare", harness.GAMES[0], small, "rebar", "--pools", "sectioned", status=(1,))
        data = reports.data_of(page)
        self.assertEqual(data["dump"]["gpu"], "rebar")
        self.assertIn("does not fit", data["run"]["comparison"]["devices"][0]["reason"])

    def test_bad_input_is_refused_with_the_cause(self) -> None:
        game = harness.GAMES[0]
        dump = self.write(json.dumps(reports.d3d12ma_dump()), "dump.json")
        self.refused("compare", game, saying="1 to 64 devices")
        self.refused("compare", game, *["mobile"] * 65, saying="1 to 64 devices")
        self.refused("compare", game, "mobile", "no-such-gpu", saying="no-such-gpu")
        self.refused("compare", game, dump, saying="heaps")
        self.refused("compare", "-", "mobile", "rebar", saying="has to be a file")
        self.refused("compare", game, "mobile", "--format", "jpeg", saying="such as BC7")
        self.refused("compare", game, dump, "--report", dump, saying="would be overwritten")
        self.refused("compare", self.write(harness.HEADER + "free,1,,,,\n"), "mobile", saying="trace.csv:2:")


harness.main()
