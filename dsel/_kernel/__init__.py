"""The kernel: the equations, what they are computed over, and what a backend must supply.

Start with `scoring`, which scores one block of columns. It rests on:

- `entropy` and `max_t`, which hold the equations;
- `cells` and `sampling`, which say what they are computed over;
- `backend`, which defines the one counting primitive, and `standard`, which implements it for any array library.
"""
