"""Store echoes in three bits a sample, and decode them linearly and with a prior: coded.zarr."""

from pathlib import Path

import bigsar

raw = bigsar.simulate(Path(__file__).with_name("scene.toml")).compute()
bigsar.write(bigsar.encode(raw, bits_per_sample=3), "coded.zarr", overwrite=True)

original = bigsar.focus(raw).compute()
for verb in (bigsar.focus, bigsar.reconstruct):
    error = bigsar.quality.compare(verb("coded.zarr").compute(), original)["error_db"]
    print(f"error from {verb.__name__}: {error:.1f} dB")
