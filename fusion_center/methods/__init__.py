"""What a method is, and each of ours with its plan and its rounds. None does I/O."""
