"""The transfer service: what moves between slots cost, and the burns that fly them."""
