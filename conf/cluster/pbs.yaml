defaults: [slurm, _self_]
kind: pbs
