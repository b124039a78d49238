"""Focus from bucket to bucket, and leave a picture there: python buckets.py s3://BUCKET/FOLDER

The folder holds raw.zarr. Credentials come from the environment, as for any other tool.
"""

import sys

import bigsar

folder = sys.argv[1]
bigsar.write(bigsar.focus(f"{folder}/raw.zarr"), f"{folder}/image.zarr")
bigsar.quicklook(f"{folder}/image.zarr", f"{folder}/image.png")
print(f"stored {bigsar.open(f'{folder}/image.zarr').image.size} pixels")
