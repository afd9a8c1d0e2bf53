# ./run snakemake --profile profiles/slurm. Add slurm_account or slurm_partition under
# default-resources if your cluster needs them.
executor: slurm
jobs: 100
latency-wait: 30
# The plugin's own polling is kept. It asks sacct where there is one, since squeue forgets a job
# MinJobAge seconds after its end, and the plugin may wait 180 s between two queries. A shorter
# first interval would also silence its warning about that.
default-resources: {mem_mb: 2000, runtime: 15}  # runtime is in minutes
set-resources:
  simulate: {mem_mb: 4000, runtime: 60}
