#!/usr/bin/env bash
# python.sbatch SCRIPT [ARGUMENT...]: a script that calls cubimax.solve with an output, over as many jobs as it takes.
#SBATCH --job-name=cubimax-python
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -eo pipefail
while [[ ${1:-} == CUBIMAX_*=* ]]; do export "${1?}" && shift; done # From submit, as --export=NONE drops variables.
: "${CUBIMAX_JOBS:=$(dirname "$(scontrol show job "$SLURM_JOB_ID" | sed -n '/^ *Command=/ { s/^ *Command=//; s/\.sbatch.*//p; q; }')")}"
# shellcheck disable=SC2317 # job.sh calls it.
cubimax() { "$PYTHON" -m cubimax "$@"; } # The package's own MPI decides on the launcher.
# shellcheck source=jobs/slurm/job.sh
source "$CUBIMAX_JOBS/job.sh"

export CUBIMAX_RESUME=1 PYTHONUNBUFFERED=1
run_and_requeue "${LAUNCHER[@]}" "$PYTHON" "$@"
