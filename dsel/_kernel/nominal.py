"""Each column's own test, with no regard to the other columns. A screen reports it beside the max-T."""

from typing import NamedTuple

from dsel._typing import Array, Namespace


class Nominal(NamedTuple):
    """Each field has the shape (columns,). A column that could not be tested has zeros."""

    chi_square: Array
    degrees_of_freedom: Array  # they may be an estimate, and then need not be whole
    z: Array  # the signed trend of the first response; 0 for a column without an order


def first_where_tested(xp: Namespace, first: Nominal, second: Nominal) -> Nominal:
    """Give each column its first test, or its second if the first could not be made."""
    is_tested = first.degrees_of_freedom > 0
    return Nominal._make(xp.where(is_tested, *fields) for fields in zip(first, second, strict=True))
