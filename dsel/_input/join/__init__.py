"""How the class and the groups reach the rows of the table."""
