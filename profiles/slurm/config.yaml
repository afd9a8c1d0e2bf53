# ./run snakemake --profile profiles/slurm. Add slurm_account or slurm_partition under
# default-resources if your cluster needs them.
executor: slurm
jobs: 100
latency-wait: 30
# squeue needs no accounting database.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 5
set-threads: {simulate: 1, gather: 1, draw: 1, page: 1, drift: 1}
set-resources:
  simulate: {mem_mb: 2000, runtime: 30}
  gather: {mem_mb: 1000, runtime: 5}
  draw: {mem_mb: 1000, runtime: 5}
  page: {mem_mb: 1000, runtime: 5}
  drift: {mem_mb: 1000, runtime: 5}
