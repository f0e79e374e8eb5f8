# shellcheck shell=bash
# What backup, restore and reshard have in common. On Kubernetes they work in the present context's
# namespace, on the release $RELEASE, which must have been installed from this checkout's chart.
set -euo pipefail
umask 077

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
release=${RELEASE:-clearwell}
# shellcheck disable=SC2034
services="gateway estimator twin corrector trainer calibrator controller recorder"

fail() {
  echo "$(basename "$0"): $*" >&2
  exit 2
}

compose() { (cd "$root" && docker compose "$@"); }

upgrade() { helm upgrade "$release" "$root/helm/clearwell" --reuse-values --wait --timeout 30m "$@" >/dev/null; }

labels() { echo "app.kubernetes.io/instance=$release,app.kubernetes.io/component=$1"; }

pods() { kubectl get pods --selector "$(labels "$1")" --output name; }

# in_influxdb PLATFORM SCRIPT runs it in an empty folder on InfluxDB's volume, which has the room.
in_influxdb() {
  local scratch=/var/lib/influxdb/scratch pod
  local script="rm -rf $scratch; mkdir $scratch; trap 'rm -rf $scratch' EXIT; cd $scratch; $2"
  if [[ $1 == compose ]]; then
    compose exec -T influxdb sh -ec "$script"
  else
    pod=$(pods influxdb)
    kubectl exec --stdin "$pod" --container influxdb -- sh -ec "$script"
  fi
}

# save_pods SERVICE FOLDER
save_pods() {
  local found pod count
  found=$(pods "$1")
  count=$(kubectl get statefulsets --selector "$(labels "$1")" --output 'jsonpath={.items[0].spec.replicas}')
  [[ $(wc -w <<<"$found") -eq $count ]] || fail "the $1 does not have all its $count pods"
  for pod in $found; do
    kubectl exec "$pod" --container "$1" -- clearwell backup - >"$2/$1-${pod##*-}.tgz"
    gzip --test "$2/$1-${pod##*-}.tgz" # a connection that breaks does not always fail kubectl
  done
}

# load_pods SERVICE OPTIONS ARCHIVE... gives every pod all the archives. Each takes its own share.
load_pods() {
  local service=$1 options=$2 found pod
  shift 2
  found=$(pods "$service")
  [[ -n $found ]] || fail "the release $release has no $service pods"
  for pod in $found; do
    # shellcheck disable=SC2086
    cat "$@" | kubectl exec --stdin "$pod" --container "$service" -- \
      clearwell restore - --service "$service" $options
  done
}
