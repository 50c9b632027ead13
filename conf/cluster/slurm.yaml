kind: slurm
jobs: 2
cores: 1              # worker processes in each job
memory: 2GB           # for each job
walltime: "01:00:00"
queue: null
account: null
interface: null       # such as ib0; null uses the address of the driver's host name
prologue: []          # shell lines run before the worker, such as "module load python"
directives: []        # further options for the queue, such as "--qos=long"
omit: []              # options that the site forbids, such as "--mem" or "--cpus-per-task"
directory: outputs/jobs   # job logs and throw-away keys; the compute nodes must see it
dashboard: null       # a port on 127.0.0.1
