"""Files: cases, materials, matrices, results, checkpoints and plots."""
