"""How often the 95% interval holds the truth, for the paper's slab of 4 at 1% noise."""

import numpy as np

import jaxinv as ji
from bench.stacks import BANDS, PAPER_BAND, noisy, paper_slabs

DRAWS = 200


def run():
    rows = [["k", f"holds 4 (of {DRAWS})", "median interval", "widest / contrast", "product only"]]
    for band, k in {"[0.5, 1.5]": PAPER_BAND, "[0.5, 15]": BANDS["[0.5, 15]"]}.items():
        data = noisy(paper_slabs(1, k).repeat(DRAWS, axis=0), 0.01, np.random.default_rng(0))
        result = ji.invert(ji.Spectrum(k, data))
        low, high = result.contrast_interval
        rows.append([
            band,
            str(np.sum((low <= 4) & (high >= 4))),
            f"{np.nanmedian(low):.3f} to {np.nanmedian(high):.3f}",
            f"{np.nanmax(high - low) / 4:.1%}",
            str(np.sum(result.uncertainty.product_only)),
        ])  # fmt: skip
    yield rows
