#!/bin/sh
# Run a command as root, in a network namespace that has only loopback: isolated.sh COMMAND…
# Slurm's look-up of addresses needs a second one there.
set -eu
exec unshare --net sh -c 'ip link set lo up && ip address add 127.0.0.2/8 dev lo && exec "$@"' isolated "$@"
