accelerator: cpu
devices: 1  # processes per node; auto is every GPU
num_nodes: 1
precision: auto  # 32-true, bf16-mixed, 16-mixed, or auto: the fastest that the hardware computes correctly
micro_batch: auto  # the most mixtures in one pass of a process; auto is as many as fit in memory
workers: 0  # loader processes per device, and processes that prepare videos
validate_every: 400  # steps; the state for resuming is saved as often
log_every: 10  # steps
# Other arguments of Lightning's Trainer are passed on, as in +trainer.gradient_clip_val=5.
