"""The tests that a candidate can pass to be admitted, and how they are combined. `registry` lists them."""
