"""Why things did or did not happen, as values with a code. Their wording is here and nowhere else."""
