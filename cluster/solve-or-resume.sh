#!/usr/bin/env bash
# For schedulers that retry one command: starts a run, or carries on the one that this command began in RUN.
#   solve-or-resume INSTANCE RUN [flags of mshub solve]
# A run of another instance, other settings or another --fix is refused. MSHUB_FLAGS may hold more flags.
#
# For a scheduler that retries every failure alike, set MSHUB_STATUS_FILE. The status of mshub is then
# written there, and this script ends with 0 if a retry would not change it.
set -euo pipefail
[ $# -ge 2 ] || { echo "usage: solve-or-resume INSTANCE RUN [flags of mshub solve]" >&2; exit 2; }
read -r -a flags <<<"${MSHUB_FLAGS:-}"
solve=(mshub solve "$1" --out "$2" --resume "${@:3}" "${flags[@]}")
[ -n "${MSHUB_STATUS_FILE:-}" ] || exec "${solve[@]}"

rm -f "$MSHUB_STATUS_FILE"
"${solve[@]}" &
solver=$!
trap 'kill -TERM "$solver" 2>/dev/null || true' TERM INT
# A trapped signal ends `wait` early, while the run is still saving.
while kill -0 "$solver" 2>/dev/null; do wait "$solver" || true; done
wait "$solver" && status=0 || status=$?
echo "$status" >"$MSHUB_STATUS_FILE"
case $status in
2 | 3 | 4) echo "solve-or-resume: THERE IS NO PLAN. mshub ended with status $status, which is final." >&2 ;;
*) exit "$status" ;;
esac
