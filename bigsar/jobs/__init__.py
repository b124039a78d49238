"""Writing a Dataset as a job that can be killed and run again."""
