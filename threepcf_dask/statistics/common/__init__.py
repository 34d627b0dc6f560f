"""What statistics have in common: their pairs, the TRIANGLES and XI tables, and the parts of their plots."""
