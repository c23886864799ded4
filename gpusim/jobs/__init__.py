"""Job files, and one `Job` for every verb."""
