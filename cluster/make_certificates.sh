#!/bin/sh
# Make a private authority, and a certificate from it for the scheduler, the workers and a client.
#
#   cluster/make_certificates.sh FOLDER
#
# Whoever holds any of these keys can run code on the cluster. The authority's own key is thrown
# away, so to renew a certificate or to shut someone out, make a new folder.
set -eu

[ $# -eq 1 ] || { echo "usage: $0 FOLDER" >&2; exit 2; }
[ ! -e "$1/ca.pem" ] || { echo "$1 holds certificates already. Give another folder." >&2; exit 2; }
umask 077
mkdir -p -- "$1"
cd -- "$1"
trap 'rm -f ca.key' EXIT

certify() {
  name=$1
  shift
  openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$name.key"
  openssl req -x509 -new -days 825 -key "$name.key" -out "$name.pem" \
    -subj "/CN=batchprice $name" "$@"
}

certify ca -addext "keyUsage=critical,keyCertSign"
for role in scheduler worker client; do
  certify "$role" -CA ca.pem -CAkey ca.key \
    -addext "basicConstraints=critical,CA:FALSE" -addext "keyUsage=critical,digitalSignature"
done
