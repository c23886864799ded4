"""Jobs that outlive their client: a board in the scheduler, its driver processes and its page."""
