"""What a task stores in its changelog and beside its offset, and when."""
