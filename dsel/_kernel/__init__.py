"""The equations, what they are computed over, and what a backend must supply."""
