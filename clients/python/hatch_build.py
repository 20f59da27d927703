"""Adds the contracts, which lie outside this folder in a checkout and inside it in an sdist."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class ContractsHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        contracts = Path(self.root, "rephase_api")
        if not contracts.is_dir():
            contracts = Path(self.root).parents[1] / "proto" / "rephase_api"
        build_data["force_include"][str(contracts)] = "rephase_api"
