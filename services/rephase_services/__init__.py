"""The visibility, transfer and optimizer services. Private: the contracts are the interface."""
