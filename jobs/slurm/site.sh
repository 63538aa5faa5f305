# shellcheck shell=bash disable=SC2034
# All that differs between clusters. Edit this file, or point FPK_SITE at a copy of it.

account=""   # Empty for your default.
partition="" # Likewise.
modules=()   # For example: (gcc openmpi petsc hdf5 fftw)

# How ranks start within a job. (srun --mpi=pmix) works too; a bare srun does not.
launcher=(mpirun)

# The warning comes this many seconds before the time limit. A checkpoint must fit into it.
margin=300

# Options on the command line win over these.
sbatch_options=(--ntasks=4 --time=1:00:00)
