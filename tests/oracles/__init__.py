"""Known answers for queues. Nothing here imports gpusim, so the two cannot share a mistake."""
