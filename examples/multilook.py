"""Trade resolution for less speckle, with looks or with a prior."""

from pathlib import Path

import numpy as np

import bigsar

raw = bigsar.simulate(Path(__file__).with_name("scene.toml")).compute()
single = bigsar.focus(raw).compute()
land = np.s_[120:400, 150:210]
measured = {
    "one look": bigsar.quality.statistics(single, land),
    "2 × 2 looks": bigsar.quality.statistics(
        bigsar.focus(raw, looks=2, range_looks=2), np.s_[60:200, 75:105]
    ),
    "total variation": bigsar.quality.statistics(bigsar.enhance(single, prior="tv").sparse, land),
}
for name, statistics in measured.items():
    print(f"{name}: {statistics['enl']:.1f} equivalent looks")
