"""Read a problem from its messages. Whatever passes these checks is safe to give a kernel."""
