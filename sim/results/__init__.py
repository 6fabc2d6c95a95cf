"""What a replay leaves behind: the run folder, and its summary in words."""
