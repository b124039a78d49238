#!/bin/sh
# Make a private authority, and one certificate that the scheduler, the workers and the client all present.
# Whoever has tls.key can run code on the cluster.
set -eu
folder=${1:?usage: certificates.sh FOLDER}
umask 077
mkdir -p -- "$folder"
cd -- "$folder"
if [ -e tls.key ]; then
    echo "$folder has a key already; name another folder" >&2
    exit 1
fi
set -- -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 365
openssl req "$@" -subj /CN=bigsar-authority -keyout ca.key -out ca.crt \
    -addext keyUsage=critical,keyCertSign
openssl req "$@" -subj /CN=bigsar -keyout tls.key -out tls.crt -CA ca.crt -CAkey ca.key \
    -addext basicConstraints=critical,CA:FALSE
rm ca.key
