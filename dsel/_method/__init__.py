"""What a step and the backward pass do: pure functions with fixed shapes, shared by all drivers."""
