"""Tables, plots, HTML and exports, made from plain data."""
