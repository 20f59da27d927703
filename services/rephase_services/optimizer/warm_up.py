"""Compile every kernel of the optimizer, so that no request has to wait for it."""

from rephase_services.optimizer.auto import warm_up

__all__ = ["warm_up"]
