defaults: [slurm, _self_]
kind: sge
