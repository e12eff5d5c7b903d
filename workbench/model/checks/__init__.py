"""What is doubtful in a net that can run."""
