"""Built-in scenarios and studies, and short scripts on the Python API."""
