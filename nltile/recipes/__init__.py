"""What each task does to a tile: from a job and a survey to the recipe that the engine runs."""
