#!/bin/sh
# Start one part of a Dask cluster that speaks only TLS, with certificates on both sides.
#
#   start.sh scheduler CERTIFICATES [flags of `dask scheduler`]
#   start.sh workers   CERTIFICATES tls://HOST:8786 [flags of `dask worker`]
#   start.sh client    CERTIFICATES batchprice run grid.toml --scheduler tls://HOST:8786 ...
#
# CERTIFICATES is a folder from make_certificates.sh. A host needs ca.pem and its own role's pair.
# By default there is one single-threaded worker for each core; --nworkers N changes that.
set -eu

usage() {
  sed -n '4,6s/^# */usage: /p' "$0" >&2
  exit 2
}

[ $# -ge 2 ] || usage
part=$1
folder=$2
shift 2
case $part in
  scheduler) role=scheduler ROLE=SCHEDULER ;;
  workers) role=worker ROLE=WORKER ;;
  client) role=client ROLE=CLIENT ;;
  *) usage ;;
esac
[ "$part" = scheduler ] || [ $# -ge 1 ] || usage
for file in ca.pem "$role.pem" "$role.key"; do
  [ -r "$folder/$file" ] || { echo "Cannot read $folder/$file. See make_certificates.sh." >&2; exit 2; }
done

export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
export DASK_DISTRIBUTED__COMM__TLS__CA_FILE="$folder/ca.pem"
export "DASK_DISTRIBUTED__COMM__TLS__${ROLE}__CERT=$folder/$role.pem"
export "DASK_DISTRIBUTED__COMM__TLS__${ROLE}__KEY=$folder/$role.key"

# Dask serves plain HTTP even with no dashboard, on every interface unless it is told otherwise.
case $part in
  scheduler)
    # batchprice retries a lost task itself, and finds the scenario that is to blame.
    export DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES=0
    exec dask scheduler --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0 "$@"
    ;;
  workers)
    # Dask's default hands every freed array back to the system, to be faulted in again.
    export MALLOC_TRIM_THRESHOLD_=134217728 MALLOC_MMAP_THRESHOLD_=33554432
    cores=$(python3 -c 'import dask.system; print(dask.system.CPU_COUNT)')
    exec dask worker --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0 \
      --nthreads 1 --nworkers "$cores" "$@"
    ;;
  client) exec "$@" ;;
esac
