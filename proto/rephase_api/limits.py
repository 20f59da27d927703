"""The sizes past which both the client and the services refuse a job. See docs/limits.md."""

MAX_SATELLITES = 1_000
MAX_TARGETS = 100_000
MAX_STEPS = 1_000_000
MAX_STAGES = 1_000
MAX_SLOTS = 10_000
"""For one satellite in one stage."""
MAX_REWARD = 1e12
"""For one target at one step."""
MAX_JOB_BYTES = 8 << 30
"""The most memory that a job is allowed to need, by the estimate made before it starts."""
MAX_FILE_BYTES = 256 << 20
"""For one input file, and for what a compressed one holds."""
MAX_SCENARIO_VALUES = 250_000
"""Keys and values in a scenario file, with every alias counted in full."""
MAX_NESTING = 32
"""Levels of a YAML or XML file."""
