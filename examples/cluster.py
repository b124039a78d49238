"""Reconstruct a whole scene on a running cluster: python cluster.py tcp://HOST:8786 SRC DEST

The workers need both paths. If it is interrupted, run it again, and it resumes.
"""

import sys

from distributed import Client

import bigsar

address, source, dest = sys.argv[1:]
with Client(address):
    bigsar.write(bigsar.reconstruct(source), dest)
    converged = bigsar.open(dest).tile_converged
    print(f"{int(converged.sum())} of {converged.size} tiles converged")
