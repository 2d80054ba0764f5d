"""Results as text, HTML, CSV, JSON and pictures. Column names stay text in all of them."""
