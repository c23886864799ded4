"""Job files, logs and exports."""
