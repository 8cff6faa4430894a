"""Proves that `berth pack` fits hard problems, and packs real networks close to the lower bound."""
import harness
import packing

harness.need_shared()
LIFETIMES = harness.SHARED / "data" / "lifetimes"


class RealLifetimes(packing.Case):
    def files(self, pattern):
        found = sorted(LIFETIMES.glob(pattern))
        self.assertTrue(found)
        return found

    def test_the_hard_problems_fit(self):
        for path in self.files("minimalloc/*.csv"):
            with self.subTest(path.name):
                self.assertLessEqual(self.pack(path, "--capacity", "1MiB", "--time-limit", "400")["height"], 1 << 20)

    def test_the_networks_come_within_a_hundredth_of_the_bound(self):
        for path in self.files("idealloc/*/*.csv"):
            with self.subTest(path.name):
                inclusive = ["--inclusive"] if path.parent.name == "iree" else []
                fast = self.pack(path, *inclusive)
                capacity = fast["lower_bound"] * 101 // 100
                if fast["height"] > capacity:
                    self.pack(path, *inclusive, "--capacity", str(capacity), "--time-limit", "400")


harness.main()
