"""What version 0.1.0 offered and computed. Nothing recorded here ever changes."""
