"""What statistics have in common: the TRIANGLES and XI tables, and the parts of their plots."""
