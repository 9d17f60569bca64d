"""Files that tvjax writes: saved results and checkpoints."""
