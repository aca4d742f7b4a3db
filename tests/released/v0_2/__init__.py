"""What version 0.2.0 offered and computed. Nothing recorded here ever changes."""
