#!/usr/bin/env bash
# Starts `gpusim worker` on each host, and stops them all when this script ends.
set -euo pipefail

if (($# < 2)); then
  echo "Usage: $0 SCHEDULER_ADDRESS HOST..." >&2
  exit 2
fi
address=$1
shift
command=$(printf '%q ' "${GPUSIM:-gpusim}" worker "$address" ${WORKERS:+--workers "$WORKERS"})

trap 'kill $(jobs -p) 2>/dev/null || true' EXIT
for host in "$@"; do
  # With a terminal, the remote command is hung up on when its connection closes.
  ssh ${SSH_CONFIG:+-F "$SSH_CONFIG"} -tt -o BatchMode=yes -- "$host" "$command" </dev/null &
done
wait
