# shellcheck shell=bash disable=SC2034
# All that differs between clusters. Edit it, or name a copy of your own in CUBIMAX_SITE.

# Empty for the cluster's defaults.
ACCOUNT=
PARTITION=
# Any more options of sbatch, such as (--qos=long --constraint=zen4).
SBATCH_OPTIONS=()

# Runs at the start of each job, as in: module load gcc openmpi hdf5
load_modules() { :; }

# The command, and what starts its ranks: srun or mpirun, with any options. `srun --mpi=list` has the plug-ins.
CUBIMAX=${CUBIMAX_COMMAND:-cubimax}
LAUNCHER=(srun --mpi=pmix)

# How long before its time limit a job is told to stop. It must cover one iteration and one checkpoint.
WARNING_SECONDS=120
# A job that has been requeued this often ends instead.
MOST_REQUEUES=100
