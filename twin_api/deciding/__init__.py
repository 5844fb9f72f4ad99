"""From twins and their tasks to decisions over options, and from their outcomes to lessons."""
