"""Arithmetic on several members at once, in the processor's vector units."""
