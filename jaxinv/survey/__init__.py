"""From a file and a request to results, chunk by chunk."""
