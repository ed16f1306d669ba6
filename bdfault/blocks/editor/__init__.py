"""What bdedit and ``.bd`` files need of the blocks."""
