"""From a resolved scenario to a plan."""
