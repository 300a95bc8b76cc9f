"""Expected periods: planned work and holidays, during which a key neither pages nor learns."""
