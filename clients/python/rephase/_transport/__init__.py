"""Reaching the services: addresses, security, retries and the embedded process."""
