"""Jobs that outlive their client: a board in the scheduler, and a driver process for each."""
