"""The formats that jaxinv writes. Each has a version."""
