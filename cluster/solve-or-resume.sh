#!/usr/bin/env bash
# For schedulers that retry one command: starts a run, or resumes it if the folder RUN holds one.
#   solve-or-resume INSTANCE RUN [flags of mshub solve]
# MSHUB_FLAGS holds the flags for both, such as "--solver-seats 4".
set -euo pipefail
[ $# -ge 2 ] || { echo "usage: solve-or-resume INSTANCE RUN [flags of mshub solve]" >&2; exit 2; }
instance=$1 run=$2
shift 2
read -r -a flags <<<"${MSHUB_FLAGS:-}"
case $run in *://*) echo "solve-or-resume: RUN must be a folder" >&2; exit 2 ;; esac

if [ -f "$run/run.json" ]; then
    echo "Resuming $run with the settings that it began with." >&2
    exec mshub resume "$run" "${flags[@]}"
fi
exec mshub solve "$instance" --out "$run" "$@" "${flags[@]}"
