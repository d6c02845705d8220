# shellcheck shell=bash disable=SC2034
# All that differs between clusters. Edit it, or name a copy of your own in CUBIMAX_SITE.

# Empty for the cluster's defaults.
ACCOUNT=
PARTITION=
# Any more options of sbatch, such as (--qos=long --constraint=zen4).
SBATCH_OPTIONS=()

# Runs at the start of each job, as in: module load gcc openmpi hdf5
load_modules() { :; }

# The command, and what starts its ranks: srun, mpirun or mpiexec, with any options, as in (srun --mpi=pmi2).
# Empty for srun with the plug-in that suits the command's MPI. `srun --mpi=list` has the site's.
CUBIMAX=${CUBIMAX_COMMAND:-cubimax}
LAUNCHER=()
# The interpreter of `submit python`, which must have the package.
PYTHON=${CUBIMAX_PYTHON:-python3}

# How long before its time limit a job is told to stop. It must cover one iteration and one checkpoint.
WARNING_SECONDS=120
# A job that has been requeued this often ends instead.
MOST_REQUEUES=100
