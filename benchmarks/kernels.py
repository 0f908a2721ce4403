"""Each hot kernel's share of the core's peak, and each model's speed against OpenCV on a megapixel.

Run it again with NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES= to restrict Numba to AVX2.
"""

from functools import partial

import numba
import numpy as np

import nltile
from benchmarks.common import add_noise, data_folder, fastest, load, print_table, psnr, use_one_core
from benchmarks.speed import MODELS, opencv
from nltile.graph.nearest import nearest_graph
from nltile.graph.primal_dual import Penalty, PrimalDual
from nltile.kernels.simd import fma, lane_sum, splat
from nltile.models.groups import Groups
from nltile.models.nlmeans import NLMeans
from nltile.tiling.box import Box
from nltile.tiling.frame import Frame

STEPS = 10_000_000


@numba.njit
def multiply_adds(x: float) -> float:
    """Six independent chains: enough to fill the units, and few enough for AVX2's registers."""
    a, b, c, d, e, f, k = (
        splat(x),
        splat(x + 1),
        splat(x + 2),
        splat(x + 3),
        splat(x + 4),
        splat(x + 5),
        splat(x),
    )
    for _ in range(STEPS):
        a, b, c, d, e, f = fma(a, k, k), fma(b, k, k), fma(c, k, k), fma(d, k, k), fma(e, k, k), fma(f, k, k)
    return lane_sum(a + b + c + d + e + f)


def main() -> None:
    use_one_core()
    clean = np.block([load(data_folder() / "Set12")[n : n + 2] for n in (7, 9)])
    noisy = add_noise(clean, 25)
    image, box = noisy[None] / np.float32(25), Box.of(noisy.shape)
    frame, graph = (
        Frame(box, box, box),
        partial(nearest_graph, image, patch=7, search=13, neighbours=8, h=1),
    )
    solver = PrimalDual(graph(), Penalty.LENGTH, image)
    # Operations a pixel. A multiplication, an addition and a minimum each count one.
    per_group = 3 * 24 * 32 * 64 + 2 * (3 * 32 * 32 * 64 // 4 + 32**3 + 32 * 32 * 64)
    kernels = {
        "Group filter": (partial(Groups().denoise, image, None, frame, {}), 3 * per_group / 7**2),
        "Nonlocal means": (partial(NLMeans().denoise, image, None, frame, {}), 220 * (21 + 3 + 6)),
        "Nearest neighbours": (graph, 168 * (21 + 1 + 16)),
        "Primal-dual steps": (partial(solver.solve, image, 0.5, 20), 20 * (8 * 10 + 10)),
    }
    seconds = fastest(
        {name: call for name, (call, _) in kernels.items()} | {"peak": partial(multiply_adds, 0.5)}, 4
    )
    peak = 2 * 6 * 16 * STEPS / seconds["peak"]
    rows = [
        [
            name,
            f"{count * noisy.size / seconds[name] / 1e9:.0f}",
            f"{count * noisy.size / seconds[name] / peak:.0%}",
        ]
        for name, (_, count) in kernels.items()
    ]
    print_table(["Kernel", "Gop/s", f"Of the peak, {peak / 1e9:.0f}"], rows)
    calls = {
        f"`{model}`, `{preset}`": partial(nltile.denoise, noisy, sigma=25, model=model, preset=preset)
        for model, presets in MODELS.items()
        for preset in presets.split()
        if preset != "best"
    }
    seconds = fastest(calls | {"peer": partial(opencv, noisy)}, 3)
    rows = [
        [
            name,
            f"{psnr(call(), clean):.3f}",
            f"{noisy.size / 1e6 / seconds[name]:.3g}",
            f"{seconds['peer'] / seconds[name]:.3g}",
        ]
        for name, call in calls.items()
    ]
    print_table(["", "dB", "Mpx/s", "× OpenCV"], rows)


if __name__ == "__main__":
    main()
